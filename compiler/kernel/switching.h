/* Switches and events. Each lane has its own, and only the lanes that are chosen are changed. */

#if SWITCHES
#define SAMPLE_COUNT ((int)(sizeof SAMPLES / sizeof *SAMPLES))
#if SWITCHES <= 4
#define EACH_SWITCH(k) UNROLLED for (int64_t k = 0; k < SWITCHES; k++)
#else
#define EACH_SWITCH(k) for (int64_t k = 0; k < SWITCHES; k++)
#endif

INLINE vec one_if(mask m) { return choose(m, ALL(1.0), ALL(0.0)); }

/* The least argument that gives a switch this position. */
INLINE vec limit_of(const Solver *s, int64_t k, vec held)
{
    if (SWITCH[k].kind == FLOOR) return held;
    const mask is_below = held < 1.0, is_above = held > (double)SWITCH[k].knot_count;
    vec limit = ALL(SWITCH[k].kind == ABOVE_ZERO ? 0x1p-1022 : 0);
    if (SWITCH[k].kind == TABLE) limit = lanes_pick(s->p + SWITCH[k].first_knot, choose(is_below | is_above, ALL(0.0), held - 1.0));
    return choose(is_below, ALL(-INFINITY), choose(is_above, ALL(INFINITY), limit));
}

INLINE vec position_of(const Solver *s, int64_t k, vec x)
{
    const vec position = SWITCH[k].kind == FLOOR ? lanes_floor(x)
        : SWITCH[k].kind == TABLE                ? lanes_segment(s->p + SWITCH[k].first_knot, x, SWITCH[k].knot_count)
                                                 : one_if(x >= limit_of(s, k, ALL(1.0)));
    return choose(x > -INFINITY, position, ALL(0.0));
}

/* The times of change decide, not the argument, so that rounding cannot hold a switch past its time. */
INLINE vec timed_position(const Solver *s, int64_t k, vec t, vec *upcoming)
{
    const vec offset = s->arguments[k], derivative = s->arguments[SWITCHES + k], x = offset + derivative * t;
    const vec rises = one_if(derivative > 0.0), first = position_of(s, k, x);
    const mask has_left = (limit_of(s, k, first + rises) - offset) / derivative <= t;
    const mask is_early = (limit_of(s, k, first + (1.0 - rises)) - offset) / derivative > t;
    const mask moves = is_finite(x) & (derivative != 0.0);
    const vec held = first + choose(moves, (2.0 * rises - 1.0) * choose(has_left, ALL(1.0), -one_if(is_early)), ALL(0.0));
    *upcoming = choose(moves, least(most((limit_of(s, k, held + rises) - offset) / derivative, t), *upcoming), *upcoming);
    return held;
}

APART void find_arguments(Solver *s, vec t, const vec *held) { model_switches(t, s->m.y, s->p, held, s->arguments, s->scratch); }

/* Set the switches as they stand just after now (or now, or just before), and return when one next changes. */
APART vec settle(Solver *s, mask chosen, int side)
{
    Members *m = &s->m;
    vec upcoming = ALL(INFINITY), *held = s->high;
    memset(held, 0, sizeof m->held);
    for (int level = 0; level < SWITCH_LEVELS; level++) {
        mask differs = {0};
        find_arguments(s, m->t, held);
        EACH_SWITCH(k) s->next_held[k] = position_of(s, k, s->arguments[k]);
        upcoming = ALL(INFINITY);
        if (side) find_arguments(s, ALL(0.0), held);
        EACH_SWITCH(k) {
            if (side && SWITCH[k].timed) s->next_held[k] = timed_position(s, k, m->t + (double)side * time_blur(m->t), &upcoming);
            differs |= held[k] != s->next_held[k];
            held[k] = s->next_held[k];
        }
        if (!any(differs)) break;
    }
    EACH_SWITCH(k) m->held[k] = choose(chosen, held[k], m->held[k]);
    return upcoming;
}

/* Where a switch that is not timed has changed by this fraction of the step. The least of the margins follows them. */
HOT mask look(Solver *restrict s, vec h, vec at, vec *restrict margins)
{
#if IS_UNROLLED && SWITCHES <= 4
    vec y[N], arguments[2 * SWITCHES]; /* so that only the states that a switch reads are interpolated */
#else
    vec *y = s->column, *arguments = s->arguments;
#endif
    mask changed = {0};
    EACH_STATE(i) y[i] = interpolate(s, i, at);
    model_switches(s->m.t + at * h, y, s->p, s->m.held, arguments, s->scratch);
    margins[SWITCHES] = ALL(INFINITY);
    EACH_SWITCH(k) {
        if (SWITCH[k].timed) continue;
        const vec x = arguments[k];
        margins[k] = least(x - s->low[k], s->high[k] - x);
        margins[SWITCHES] = least(margins[k], margins[SWITCHES]);
        changed |= is_finite(x) & ((x < s->low[k]) | (x >= s->high[k]));
    }
    return changed;
}

/* An argument that nears its limit and turns back may have crossed it between two samples. */
APART vec search_dip(Solver *s, mask dips, vec h, int64_t k, int sample)
{
    vec left = ALL(SAMPLES[sample - 1]), right = ALL(SAMPLES[sample + 1]), found = ALL(2.0), *margins = s->margins[SAMPLE_COUNT];
    for (int round = 0; round < 40 && any(dips); round++) {
        const vec first = (2.0 * left + right) / 3.0, second = (left + 2.0 * right) / 3.0;
        const mask has_crossed = dips & look(s, h, first, margins);
        const vec first_margin = margins[k];
        found = choose(has_crossed, first, found);
        dips &= NOT(has_crossed);
        look(s, h, second, margins);
        left = choose(first_margin > margins[k], first, left), right = choose(first_margin > margins[k], right, second);
    }
    return found;
}

/* Close in on a change that has happened by `after`: by the Illinois method, and by halving if that is slow. */
APART vec locate(Solver *s, vec h, vec after)
{
    vec *margins = s->margins[SAMPLE_COUNT], before = ALL(0.0), inside = s->margins[0][SWITCHES], last_side = ALL(0.0);
    for (int sample = 1; sample < SAMPLE_COUNT; sample++) {
        before = choose(SAMPLES[sample] < after, ALL(SAMPLES[sample]), before);
        inside = choose(SAMPLES[sample] < after, s->margins[sample][SWITCHES], inside);
    }
    look(s, h, after, margins);
    vec outside = margins[SWITCHES], least_move = ALL(0x1p-52);
    mask is_open = after <= 1.0;
    for (int round = 0; round < 80 && any(is_open); round++) {
        const vec secant = before + (after - before) * (inside / (inside - outside));
        /* Once one end has arrived, ever longer moves from it bring the other. */
        vec at = least(most(secant, before + least_move), after - least_move);
        least_move = choose(at == secant, least_move, 2.0 * least_move);
        if (round >= 16) at = before;
        at = choose((before < at) & (at < after), at, (before + after) / 2.0);
        const mask changed = look(s, h, at, margins);
        inside = choose(changed, choose(last_side > 0.0, 0.5 * inside, inside), margins[SWITCHES]);
        outside = choose(changed, margins[SWITCHES], choose(last_side < 0.0, 0.5 * outside, outside));
        last_side = choose(changed, ALL(1.0), ALL(-1.0));
        after = choose(is_open & changed, at, after), before = choose(changed, before, at);
        is_open &= after - before > 0x1p-51;
    }
    return after;
}

/* The fraction of the step at which a switch that is not timed first changes; above 1 if none does. */
HOT vec first_change(Solver *restrict s, mask chosen, vec h)
{
    vec after = ALL(2.0);
    EACH_SWITCH(k) if (!SWITCH[k].timed) s->low[k] = limit_of(s, k, s->m.held[k]), s->high[k] = limit_of(s, k, s->m.held[k] + 1.0);
    UNROLLED for (int sample = SAMPLE_COUNT - 1; sample >= 0; sample--) {
        const mask changed = look(s, h, ALL(SAMPLES[sample]), s->margins[sample]);
        if (sample) after = choose(chosen & changed, ALL(SAMPLES[sample]), after);
    }
    EACH_SWITCH(k) {
        if (SWITCH[k].timed) continue;
        vec highest = s->margins[0][k], lowest = ALL(INFINITY);
        EACH_STAGE(sample, 1, SAMPLE_COUNT) highest = most(s->margins[sample][k], highest), lowest = least(s->margins[sample][k], lowest);
        for (int sample = 1; any(chosen & (2.0 * lowest <= highest)) && sample < SAMPLE_COUNT - 1; sample++) {
            const vec here = s->margins[sample][k];
            const mask dips = chosen & (here < s->margins[sample - 1][k]) & (here <= s->margins[sample + 1][k]) & (2.0 * here <= highest);
            if (any(dips)) after = least(search_dip(s, dips, h, k, sample), after);
        }
    }
    return any(after <= 1.0) ? locate(s, h, after) : after;
}

#if TRIGGERS
/* `at` and `every` may fire at the start, whereas a `when` that is true there has not turned true. */
static void count_before_start(Solver *s)
{
    for (int side = -1; side <= 0; side++) {
        settle(s, s->m.t == s->m.t, side);
        model_triggers(s->m.t, s->m.y, s->p, s->m.held, s->new_counts, s->scratch);
        for (int64_t k = 0; k < TRIGGERS; k++) if (TRIGGER[k].timed == -side) s->m.counts[k] = s->new_counts[k];
    }
}

/* Its number, or -1. */
static vec first_event_due(Solver *s, mask chosen)
{
    vec event = ALL(-1.0);
    model_triggers(s->m.t, s->m.y, s->p, s->m.held, s->new_counts, s->scratch);
    for (int64_t k = TRIGGERS - 1; k >= 0; k--) {
        s->pending[k] = choose(s->new_counts[k] > s->m.counts[k], ALL(1.0), s->pending[k]);
        event = choose(chosen & (s->pending[k] != 0.0), ALL((double)TRIGGER[k].event), event);
        s->m.counts[k] = choose(chosen, s->new_counts[k], s->m.counts[k]);
    }
    return event;
}

static void fire(Solver *s, vec events)
{
    Members *m = &s->m;
    model_jumps(m->t, m->y, s->p, m->held, s->jumps, s->scratch);
    EACH_LANE(lane) {
        const int event = LANE(events, lane);
        double slack = 0;
        mask is_bad = {0};
        if (event < 0) continue;
        for (int64_t i = 0; i < N; i++) slack = fmax(slack, 1e-12 * fabs(LANE(m->y[i], lane)));
        for (int64_t j = 0; j < JUMPS; j++) {
            const int64_t row = LANE(s->jumps[JUMPS + j], lane), trigger = LANE(s->jumps[2 * JUMPS + j], lane);
            if (row < 0 || !LANE(s->pending[trigger], lane) || TRIGGER[trigger].event != event) continue;
            const double value = LANE(s->jumps[j], lane);
            if (!isfinite(value) || (IS_COMPARTMENT[row] && value < -slack)) LANE(is_bad, lane) = -1;
            LANE(m->y[row], lane) = IS_COMPARTMENT[row] && value < 0 && value >= -slack ? 0 : value;
            LANE(m->last_seen[row], lane) = value > 0 ? LANE(m->t, lane) : -INFINITY;
        }
        for (int64_t k = 0; k < TRIGGERS; k++) if (TRIGGER[k].event == event) LANE(s->pending[k], lane) = 0;
        if (LANE(is_bad, lane)) fail(s, is_bad, BAD_EVENT, event);
    }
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

/* For the lanes that have stopped again and again with no time between: at the event if there was one, or else at a switch. */
RARE void fail_endlessly(Solver *s, mask endless, vec events)
{
    EACH_LANE(lane) {
        mask own = {0};
        int64_t moved = 0;
        LANE(own, lane) = LANE(endless, lane);
        while (moved < SWITCHES - 1 && LANE(s->low[moved], lane) == LANE(s->m.held[moved], lane)) moved++;
        fail(s, own, LANE(events, lane) < 0 ? CHATTER : ENDLESS_EVENT, LANE(events, lane) < 0 ? moved : LANE(events, lane));
    }
}

/* Move the switches, and fire events one at a time in the order written, including those that they set off. */
APART void cross_switches(Solver *s, mask chosen)
{
    Members *m = &s->m;
    vec last_event = ALL(-1.0);
    memcpy(s->low, m->held, sizeof m->held);
    vec upcoming = settle(s, chosen, 1);
#if DIRECTIONS
    int64_t moved = 0;
    while (moved < SWITCHES - 1 && s->low[moved] == m->held[moved]) moved++;
    if (s->low[moved] != m->held[moved] && m->t > s->settings.start) take_delays(s, s->low, moved);
#endif
#if TRIGGERS
    memset(s->pending, 0, sizeof s->pending);
    mask due = chosen;
    for (int64_t firings = 0;; firings++) {
        const vec events = first_event_due(s, due & (m->is_done == 0.0));
        if (!any(due = events >= 0.0)) break;
        if (!firings) watch_for_regrowth(s, due);
        if (firings > MOST_IN_A_ROW + TRIGGERS) fail_endlessly(s, due, events);
        else fire(s, events);
        last_event = choose(due, events, last_event);
        upcoming = choose(due, settle(s, due, 1), upcoming);
    }
#endif
#if DIRECTIONS
    follow_rates(s, m->held, -1);
    memset(m->y + N - DIRECTIONS, 0, DIRECTIONS * sizeof(double));
#endif
    const vec in_a_row = choose(m->t - m->last_stop < 1e-9 * s->span, m->stops_in_a_row + 1.0, ALL(0.0));
    m->stops_in_a_row = choose(chosen, in_a_row, m->stops_in_a_row);
    m->last_stop = choose(chosen, m->t, m->last_stop);
    m->stop = choose(chosen, least(upcoming, ALL(s->end)), m->stop);
    const mask endless = chosen & (in_a_row > (double)(MOST_IN_A_ROW + SWITCHES));
    if (any(endless)) fail_endlessly(s, endless, last_event);
}
#endif
