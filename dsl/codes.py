"""The index of diagnostic codes: a title and an explanation for each. The docs page is made from it."""

CODES: dict[str, tuple[str, str]] = {
    "E001": ("Unreadable file", "The model file is missing, is not text, or is too large."),
    "E002": ("Past a limit", "The model is larger or more deeply nested than cmpc accepts."),
    "E101": ("Syntax error", "The statement does not have the form that its section takes. The hint shows the form."),
    "E102": ("Missing operator", "There is no implicit product: write `beta * S * I`, not `beta S I` or `beta(S)`."),
    "E103": ("Flow without a rate", "A flow ends in `: rate` (people per unit time) or `@ rate` (per head)."),
    "E104": ("Flow without an arrow", "Each line under `flows` has one arrow: `A -> B`, `-> B` or `A ->`."),
    "E105": ("Unbalanced bracket", "A bracket is never closed, or closes nothing."),
    "E106": ("Unclosed text", 'Text ends with `"` on the line where it starts. Write `\\"` for a quote inside it.'),
    "E107": (
        "Line outside its section",
        "Declarations and flows stand under a section word that is alone on its line, such as `parameters`.",
    ),
    "E108": ("Comma in a number", "Write `0.5` for a half, and `2_000` or `2000` for two thousand."),
    "E109": (
        "Equation in place of flows",
        (
            "cmpc derives a compartment's equation from its flows: `S' = -beta * S * I` and `I' = beta * S * I` are "
            "the one flow `S -> I : beta * S * I`. A state that is not a count goes under `variables`, with its rate."
        ),
    ),
    "E110": ("Reserved word", "`t`, `if`, `then`, `else`, `and`, `or`, `not`, `for`, `in` and `as` cannot be names."),
    "E201": ("Unknown name", "Every name is declared somewhere in the file, and case matters."),
    "E202": ("Given twice", "A name, label, scenario or value is given twice, so one would silently be lost."),
    "E203": ("Circular definition", "A `let`, parameter or initial value needs itself. The hint shows the circle."),
    "E204": ("Wrong kind of name", "The name exists, but is not the kind of thing that this place takes."),
    "E205": ("Wrong function call", "The function does not exist, or takes other arguments."),
    "E206": ("Missing section", "A model needs compartments and flows."),
    "E301": ("Not a finite number", "A constant overflows, divides by zero, or is the root or log of a negative."),
    "E302": (
        "Must be constant",
        (
            "Parameters and the times of `at` and `every` cannot depend on `t` or on compartments; ranges and `time` "
            "take plain numbers. Use `let` for a value that changes."
        ),
    ),
    "E303": ("Missing value", "A parameter, `let` or output needs a value, and a variable needs a rate."),
    "E304": ("Empty range", "A range is written `low..high`."),
    "E305": ("Negative initial value", "A compartment is a count. A state that may be negative is a variable."),
    "E306": (
        "Misplaced cumulative",
        "`cumulative` serves outputs and events. To let a rate depend on a running total, declare a variable.",
    ),
    "E310": ("Malformed flow", "A flow changes at least one compartment. Commas separate sources, not targets."),
    "E311": ("Rate per head without one source", "`@ r` means `: r * source`, so it needs exactly one source."),
    "E312": ("`=>` infects nobody", "`=>` marks a new infection, so its target is listed under `infected`."),
    "E320": ("Malformed event", "`at` and `every` take times; `when` takes a condition that can change."),
    "E330": ("Malformed claim", "The claim is of no known kind, or lacks its value."),
    "E401": (
        "Bad index",
        (
            "A subscript is missing, lies outside its index, or runs over another index. Subscripts are made of "
            "labels, whole numbers and loop variables."
        ),
    ),
    "E402": (
        "Wrong shape",
        "A list has one item for each member of its index. The first index of a matrix is its row.",
    ),
    "E403": ("Bad table", "A table file is missing, has the wrong shape or labels, or can be read in two ways."),
    "E501": (
        "Units disagree",
        (
            "Two units that must be equal are not. Nothing is converted silently: change the value and its unit, or "
            "write the factor into the expression."
        ),
    ),
    "E502": ("Malformed unit", "A unit is a product or ratio of words and their powers; `1` is a pure number."),
    "E601": ("No infected compartments", "R0 needs a line such as `infected E, I`."),
    "E602": (
        "No new infection",
        (
            "No flow leads from an uninfected compartment to an infected one. Write `=>` for a flow that creates "
            "infections in another way, such as at birth."
        ),
    ),
    "E603": (
        "Infection from nowhere",
        (
            "A flow adds infected people when nobody is infected, so no disease-free state exists. If it comes from a "
            "compartment that relapses without contact, or is driven by a reservoir, list that under `infected`. "
            "If it imports cases, set its rate to 0 to get R0."
        ),
    ),
    "E604": (
        "No disease-free equilibrium",
        (
            "Without infection the population grows without end, dies out, or never settles. `r0_at S = N` sets the "
            "state at which R0 is taken."
        ),
    ),
    "E605": (
        "No slope at the disease-free state",
        (
            "R0 comes from the slopes of the rates where nobody is infected. One is infinite or undefined there, as "
            "that of `I^0.97` is."
        ),
    ),
    "E606": (
        "Next-generation conditions broken",
        (
            "The method needs new infections that are never negative, and transitions that alone bring infection to "
            "an end. Give each infected compartment a way out, and write `=>` for flows that multiply infections."
        ),
    ),
    "E701": (
        "Not sound SBML",
        "The file is not XML, declares entities, or breaks a rule of SBML that bears on its meaning.",
    ),
    "E702": ("Beyond the language", "The SBML model uses something that a `.cmp` file cannot say, or the reverse."),
    "E801": ("Bad observations", "The data file lacks a column, or holds a time or a value that cannot be used."),
    "W301": ("Value outside its range", "The value is used all the same. Change it, or widen the range."),
    "W310": (
        "Outflow that does not stop",
        "The rate stays positive when its source is empty. If the source runs out, the run ends with an error.",
    ),
    "W311": ("Source counted twice", "`I -> R @ gamma * I` moves `gamma * I^2` people. Write `@ gamma`."),
    "W312": ("Compartment that stays empty", "It starts at 0, and no flow, event or scenario adds to it."),
    "W313": ("Unused parameter", "No expression names it, so setting it changes nothing."),
    "W314": ("Flow that runs backwards", "Its rate is negative at the start, as with a share above 1 in `1 - p`."),
    "W320": (
        "Equality that never holds",
        (
            "Time and compartments change continuously, so they equal a given value for an instant at most. Such a "
            "condition changes no rate and fires no event."
        ),
    ),
    "W403": (
        "Labels not matched",
        "The index is numbered and the table's labels are words, so the rows are taken in the file's order.",
    ),
    "W404": ("Table outside the run", "A table holds its end values beyond its ends, so this one never changes."),
    "W601": (
        "R0 includes immunity",
        (
            "In a closed population, people who start immune are still immune at the disease-free state, so the "
            "number is lower than R0 in a wholly susceptible population. `r0_at` sets another state."
        ),
    ),
    "W602": ("R0 not at an equilibrium", "The state that `r0_at` sets does not stay put, so R0 holds for that moment."),
    "W603": (
        "R0 at the start time",
        "Rates change with time or through events. R0 uses those at the start, and is no threshold for the whole run.",
    ),
    "W604": ("R0 is zero", "At the disease-free state a few infected people infect nobody. The message says why."),
    "W701": ("Import needs a look", "The import is faithful, but a choice was made that you should know of."),
}
