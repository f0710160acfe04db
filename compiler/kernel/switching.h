/* Switches and events. A model that has any runs one member at a time, so a vec is a double here. */

#if SWITCHES
#define SAMPLE_COUNT ((int)(sizeof SAMPLES / sizeof *SAMPLES))

/* The least argument that gives a switch this position. */
static double limit_of(const Solver *s, int64_t k, double held)
{
    if (SWITCH[k].kind == FLOOR) return held;
    if (held < 1) return -INFINITY;
    if (held > SWITCH[k].knot_count) return INFINITY;
    if (SWITCH[k].kind == TABLE) return s->p[SWITCH[k].first_knot + (int64_t)held - 1];
    return SWITCH[k].kind == ABOVE_ZERO ? 0x1p-1022 : 0;
}

static double position_of(const Solver *s, int64_t k, double x)
{
    if (!(x > -INFINITY)) return 0;
    if (SWITCH[k].kind == FLOOR) return floor(x);
    if (SWITCH[k].kind == TABLE) return lanes_segment(s->p + SWITCH[k].first_knot, x, SWITCH[k].knot_count);
    return x >= limit_of(s, k, 1);
}

/* The times of change decide, not the argument, so that rounding cannot hold a switch past its time. */
static double timed_position(const Solver *s, int64_t k, double t, double *upcoming)
{
    double offset = s->arguments[k], derivative = s->arguments[SWITCHES + k], x = offset + derivative * t;
    double held = position_of(s, k, x), sign = derivative > 0 ? 1 : -1;
    if (!isfinite(x) || derivative == 0) return held;
    if ((limit_of(s, k, held + (derivative > 0)) - offset) / derivative <= t) held += sign;
    else if ((limit_of(s, k, held + (derivative < 0)) - offset) / derivative > t) held -= sign;
    *upcoming = fmin(*upcoming, fmax((limit_of(s, k, held + (derivative > 0)) - offset) / derivative, t));
    return held;
}

/* Set the switches as they stand just after now (or now, or just before), and return when one next changes. */
static double settle(Solver *s, int side)
{
    Members *m = &s->m;
    double upcoming = INFINITY;
    memset(m->held, 0, sizeof m->held);
    for (int level = 0; level < SWITCH_LEVELS; level++) {
        model_switches(m->t, m->y, s->p, m->held, s->arguments, s->scratch);
        for (int64_t k = 0; k < SWITCHES; k++) s->next_held[k] = position_of(s, k, s->arguments[k]);
        upcoming = INFINITY;
        if (side) model_switches(0, m->y, s->p, m->held, s->arguments, s->scratch);
        for (int64_t k = 0; side && k < SWITCHES; k++) {
            if (SWITCH[k].timed) s->next_held[k] = timed_position(s, k, m->t + side * time_blur(m->t), &upcoming);
        }
        if (!memcmp(m->held, s->next_held, sizeof m->held)) break;
        memcpy(m->held, s->next_held, sizeof m->held);
    }
    return upcoming;
}

/* Whether a switch that is not timed has changed by this fraction of the step. */
static int look(Solver *s, double h, double at, double *margins)
{
    int changed = 0;
    for (int64_t i = 0; i < N; i++) s->column[i] = interpolate(s, i, at);
    model_switches(s->m.t + at * h, s->column, s->p, s->m.held, s->arguments, s->scratch);
    for (int64_t k = 0; k < SWITCHES; k++) {
        double x = s->arguments[k];
        margins[k] = least(x - s->low[k], s->high[k] - x);
        changed |= !SWITCH[k].timed && isfinite(x) && (x < s->low[k] || x >= s->high[k]);
    }
    return changed;
}

/* An argument that nears its limit and turns back may have crossed it between two samples. */
static double search_dip(Solver *s, double h, int64_t k, int sample)
{
    double here = s->margins[sample][k], highest = here, *margins = s->margins[SAMPLE_COUNT];
    for (int other = 0; other < SAMPLE_COUNT; other++) highest = most(s->margins[other][k], highest);
    if (!(here < s->margins[sample - 1][k] && here <= s->margins[sample + 1][k] && 2 * here <= highest)) return 2;
    double left = SAMPLES[sample - 1], right = SAMPLES[sample + 1];
    for (int round = 0; round < 40; round++) {
        double first = (2 * left + right) / 3, second = (left + 2 * right) / 3;
        if (look(s, h, first, margins)) return first;
        double first_margin = margins[k];
        look(s, h, second, margins);
        if (first_margin > margins[k]) left = first;
        else right = second;
    }
    return 2;
}

/* The fraction of the step at which a switch that is not timed first changes; above 1 if none does. */
APART double first_change(Solver *s, double h)
{
    double before = 0, after = 2;
    for (int64_t k = 0; k < SWITCHES; k++) {
        s->low[k] = limit_of(s, k, s->m.held[k]);
        s->high[k] = limit_of(s, k, s->m.held[k] + 1);
    }
    for (int sample = SAMPLE_COUNT - 1; sample >= 0; sample--) {
        if (look(s, h, SAMPLES[sample], s->margins[sample]) && sample) after = SAMPLES[sample];
    }
    for (int64_t k = 0; k < SWITCHES; k++) {
        for (int sample = 1; !SWITCH[k].timed && sample < SAMPLE_COUNT - 1; sample++) {
            after = fmin(after, search_dip(s, h, k, sample));
        }
    }
    for (int round = 0; after <= 1 && round < 54; round++) {
        double middle = (before + after) / 2;
        if (look(s, h, middle, s->margins[SAMPLE_COUNT])) after = middle;
        else before = middle;
    }
    return after;
}

#if TRIGGERS
/* `at` and `every` may fire at the start, whereas a `when` that is true there has not turned true. */
static void count_before_start(Solver *s)
{
    for (int side = -1; side <= 0; side++) {
        settle(s, side);
        model_triggers(s->m.t, s->m.y, s->p, s->m.held, s->new_counts, s->scratch);
        for (int64_t k = 0; k < TRIGGERS; k++) if (TRIGGER[k].timed == -side) s->m.counts[k] = s->new_counts[k];
    }
}

static int first_event_due(Solver *s)
{
    int event = -1;
    model_triggers(s->m.t, s->m.y, s->p, s->m.held, s->new_counts, s->scratch);
    for (int64_t k = TRIGGERS - 1; k >= 0; k--) {
        if (s->new_counts[k] > s->m.counts[k]) s->pending[k] = 1;
        if (s->pending[k]) event = TRIGGER[k].event;
        s->m.counts[k] = s->new_counts[k];
    }
    return event;
}

static void fire(Solver *s, int event)
{
    Members *m = &s->m;
    double slack = 0;
    int is_bad = 0;
    for (int64_t i = 0; i < N; i++) slack = fmax(slack, 1e-12 * fabs(m->y[i]));
    model_jumps(m->t, m->y, s->p, m->held, s->jumps, s->scratch);
    for (int64_t j = 0; j < JUMPS; j++) {
        int64_t row = s->jumps[JUMPS + j], trigger = s->jumps[2 * JUMPS + j];
        if (row < 0 || !s->pending[trigger] || TRIGGER[trigger].event != event) continue;
        double value = s->jumps[j];
        is_bad |= !isfinite(value) || (IS_COMPARTMENT[row] && value < -slack);
        m->y[row] = IS_COMPARTMENT[row] && value < 0 && value >= -slack ? 0 : value;
        m->last_seen[row] = value > 0 ? m->t : -INFINITY;
    }
    for (int64_t k = 0; k < TRIGGERS; k++) if (TRIGGER[k].event == event) s->pending[k] = 0;
    fail(s, is_bad, BAD_EVENT, event);
#if STOCHASTIC
    round_counts(s);
#endif
}
#endif

#if DIRECTIONS
/* To cross a switch later is to follow the old rates for longer, and the new ones for less long. */
static void follow_rates(Solver *s, const double *held, double sign)
{
    double *y = s->m.y;
    model_rates(s->m.t, y, s->p, held, s->column, s->scratch);
    for (int64_t d = 0; d < DIRECTIONS; d++) {
        const double delay = sign * y[N - DIRECTIONS + d];
        for (int64_t i = 0; i < OWN_STATES; i++) y[(d + 1) * OWN_STATES + i] += delay * s->column[i];
    }
}

static void take_delays(Solver *s, const double *held, int64_t moved)
{
    model_delays(s->m.t, s->m.y, s->p, held, *s->delays, s->scratch);
    for (int64_t d = 0; d < DIRECTIONS; d++) {
        s->m.y[N - DIRECTIONS + d] = isfinite(s->delays[d][moved]) ? s->delays[d][moved] : 0;
    }
    follow_rates(s, held, 1);
}
#endif

/* Move the switches, and fire events one at a time in the order written, including those that they set off. */
APART void cross_switches(Solver *s)
{
    Members *m = &s->m;
    int last_event = -1;
    int64_t moved = 0;
    memcpy(s->low, m->held, sizeof m->held);
    double upcoming = settle(s, 1);
    while (moved < SWITCHES - 1 && s->low[moved] == m->held[moved]) moved++;
#if DIRECTIONS
    if (s->low[moved] != m->held[moved] && m->t > s->settings.start) take_delays(s, s->low, moved);
#endif
#if TRIGGERS
    memset(s->pending, 0, sizeof s->pending);
    for (int64_t firings = 0, event; !m->is_done && (event = first_event_due(s)) >= 0; firings++) {
        if (!firings) watch_for_regrowth(s, 1);
        if (firings > MOST_IN_A_ROW + TRIGGERS) fail(s, 1, ENDLESS_EVENT, event);
        else fire(s, event);
        last_event = event;
        upcoming = settle(s, 1);
    }
#endif
#if DIRECTIONS
    follow_rates(s, m->held, -1);
    memset(m->y + N - DIRECTIONS, 0, DIRECTIONS * sizeof(double));
#endif
    m->stops_in_a_row = m->t - m->last_stop < 1e-9 * s->span ? m->stops_in_a_row + 1 : 0;
    m->last_stop = m->t;
    m->stop = fmin(upcoming, s->end);
    if (m->stops_in_a_row > MOST_IN_A_ROW + SWITCHES) {
        fail(s, 1, last_event < 0 ? CHATTER : ENDLESS_EVENT, last_event < 0 ? moved : last_event);
    }
}
#endif
