/* Exact stochastic steps by Gillespie's direct method. The last state is the hazard. */

#define HAZARD STATES
#define EACH_COUNTED(i) UNROLLED for (int64_t i = 0; i < STATES; i++)

INLINE double total_of(const double *propensities, double *lowest)
{
    double total = 0, low = 0;
    IN_ANY_ORDER(reduction(+ : total) reduction(min : low))
    EACH_FLOW(j) {
        total = IS_UNROLLED && !j ? propensities[0] : total + propensities[j];
        low = least(propensities[j], low);
    }
    *lowest = low;
    return total;
}

/* The propensities now, and their total. The run fails if one is negative by more than rounding, or is not a number. */
APART double checked_propensities(Solver *restrict s)
{
    double lowest;
    model_propensities(s->m.t, s->m.y, s->p, HELD(s), s->propensities, s->scratch);
    double total = total_of(s->propensities, &lowest);
    if (lowest >= 0 && total < INFINITY) return total;
    total = 0;
    for (int64_t j = 0; j < FLOWS; j++) {
        if (!(s->propensities[j] * s->span >= -NEGLIGIBLE_EVENTS && s->propensities[j] < INFINITY)) fail(s, 1, BAD_RATE, j);
        total += s->propensities[j] = most(s->propensities[j], 0.0);
    }
    return total;
}

/* Without the branch, which the processor would guess wrong half the time. */
INLINE double if_below(double x, double limit, double yes, double no)
{
    typedef double pair __attribute__((vector_size(16)));
    typedef int64_t pair_mask __attribute__((vector_size(16)));
    const pair_mask is_below = (pair){x, x} < (pair){limit, limit};
    return ((pair)((is_below & (pair_mask)(pair){yes, yes}) | (~is_below & (pair_mask)(pair){no, no})))[0];
}

/* One event, of a flow chosen by its propensity. Returns the hazard to be used up before the next. */
INLINE double fire_one(Solver *s, uint64_t event, double t, double *restrict y, const double *restrict propensities, double total,
        double *restrict fired, double *restrict changes)
{
    const double point = s->picks[event % DRAWN_AHEAD] * total;
    double end = 0, earlier = 0;
#if IS_UNROLLED && FLOWS <= 4
    /* Each event waits for the last, so every outcome is worked out beforehand and only the choice is left. */
    double next[N];
    EACH_FLOW(j) {
        EACH_FLOW(other) fired[other] = other == j;
        model_changes(t, y, s->p, HELD(s), fired, changes, s->scratch);
        EACH_COUNTED(i) next[i] = j ? if_below(point, end, next[i], y[i] + changes[i]) : y[i] + changes[i];
        end = j ? end + propensities[j] : propensities[0];
    }
    EACH_COUNTED(i) if (JUMPS_WITH_FLOWS(i)) y[i] = next[i];
#else
    EACH_FLOW(j) {
        end = j ? end + propensities[j] : propensities[0];
        const double reached = if_below(point, end, 1, 0);
        fired[j] = reached - earlier;
        earlier = reached;
    }
    model_changes(t, y, s->p, HELD(s), fired, changes, s->scratch);
    EACH_COUNTED(i) if (JUMPS_WITH_FLOWS(i)) y[i] += changes[i];
#endif
    return s->hazards[event % DRAWN_AHEAD];
}

APART void fire_now(Solver *s, double total)
{
    if (s->events % DRAWN_AHEAD == 0) draw_ahead(s);
    if (total > 0) s->hazard_left = fire_one(s, s->events++, s->m.t, s->m.y, s->propensities, total, s->fired, s->column);
}

/* Whether the state has moved a switch, or changed whether an event is due. */
INLINE int needs_attention(Solver *s, double t, const double *y)
{
    int differs = 0;
#if IS_WATCHFUL
    model_switches(t, y, s->p, s->m.held, s->arguments, s->scratch);
    for (int64_t k = 0; k < SWITCHES; k++) differs |= !SWITCH[k].timed && position_of(s, k, s->arguments[k]) != s->m.held[k];
#if TRIGGERS
    model_triggers(t, y, s->p, s->m.held, s->new_counts, s->scratch);
    for (int64_t k = 0; k < TRIGGERS; k++) differs |= s->new_counts[k] != s->m.counts[k];
#endif
#endif
    return differs;
}

/* The rows that pass while a run waits for its next event. */
INLINE void write_rows_before(Solver *s, double end, double t, const double *y, const double *drift)
{
    const double limit = end - time_blur(end), *times = s->times;
    const int64_t stride = s->time_count;
    double *restrict out = rows_of(s, 0, 0);
    int64_t row = s->m.row;
    for (; row < stride && times[row] < limit; row++) {
        EACH_COUNTED(i) out[i * stride + row] = DRIFTS(i) ? y[i] + drift[i] * (times[row] - t) : y[i];
    }
    move_to_row(s, 0, row);
}

/* Up to `count` events, as far as the horizon or anything out of the ordinary. */
APART void gillespie_steps(Solver *restrict s, double horizon, int64_t count)
{
#if IS_UNROLLED && FLOWS <= 64
    double y[N], propensities[FLOWS + 1], fired[FLOWS + 1], changes[N], drift[N];
    memcpy(y, s->m.y, sizeof y);
#else
    double *y = s->m.y, *propensities = s->trial_propensities, *fired = s->fired, *changes = s->column, *drift = s->m.f;
#endif
    double t = s->m.t, hazard_left = s->hazard_left;
    int64_t event = s->events;
    const int64_t first = event;
    if (event % DRAWN_AHEAD == 0) draw_ahead(s);
    for (;;) {
        double lowest;
        model_propensities(t, y, s->p, HELD(s), propensities, s->scratch);
        double total = total_of(propensities, &lowest);
        if (__builtin_expect(!(lowest >= 0 && total < INFINITY), 0)) {
            if (event > first) break;
            total = checked_propensities(s);
            if (s->m.is_done) return;
            memcpy(propensities, s->propensities, FLOWS * sizeof(double));
        }
        const double wait = hazard_left / fabs(total);
        const int is_due = t + wait < horizon;
        model_drift(t, y, s->p, HELD(s), drift, s->scratch);
        if (!LEAPS && !PEAKS && __builtin_expect(!(t + wait <= s->m.next_time), 0)) write_rows_before(s, is_due ? t + wait : horizon, t, y, drift);
        if (!is_due) {
            EACH_COUNTED(i) if (DRIFTS(i)) y[i] += drift[i] * (horizon - t);
            hazard_left = most(hazard_left - total * (horizon - t), 1e-300);
            t = horizon;
            break;
        }
        EACH_COUNTED(i) if (DRIFTS(i)) y[i] += drift[i] * wait;
        t += wait;
        hazard_left = fire_one(s, event++, t, y, propensities, total, fired, changes);
        double emptiest = 0;
        EACH_COUNTED(i) if (IS_COMPARTMENT[i]) emptiest = least(y[i], emptiest);
        if (emptiest < 0 || event - first >= count || needs_attention(s, t, y)) break;
        if (event % DRAWN_AHEAD == 0) {
            s->events = event;
            draw_ahead(s);
        }
    }
    if (y != s->m.y) memcpy(s->m.y, y, STATES * sizeof(double));
    s->m.t = t;
    s->hazard_left = hazard_left;
    s->events = event;
    s->m.steps += event > first ? event - first - 1 : 0;
}

#if !IS_HOMOGENEOUS
/* A step of what moves smoothly. Returns whether it is accurate enough. */
static int smooth_step(Solver *restrict s, double h)
{
    Members *m = &s->m;
    double error = 1e-10;
    m->y[HAZARD] = 0;
    model_rates(m->t, m->y, s->p, HELD(s), m->f, s->scratch);
    s->step_length = h;
    explicit_step(s, 1, 7, *TSITOURAS_A, TSITOURAS_TIMES);
    estimate_error(s, 7, TSITOURAS_ERROR);
    EACH_STATE(i) {
        if (i < STATES && !DRIFTS(i)) continue;
        const double size = most(fabs(m->y[i]), fabs(s->y[i])) + (i == HAZARD);
        const double ratio = fabs(s->error[i]) / (s->settings.rtol * size + s->settings.atol);
        error = ratio < INFINITY ? most(ratio, error) : INFINITY;
    }
    const double fitting = h * (error < 1e-4 ? 5 : least(most(0.9 * pow(error, -0.2), 0.2), 5));
    m->h = error <= 1 && h < m->h ? most(fitting, m->h) : fitting;
    if (m->h < time_blur(m->t)) fail(s, 1, STALLED, 0);
    form_polynomial(s, h, 7, *TSITOURAS_DENSE);
    return error <= 1;
}

/* Where in the step the hazard is used up, by Newton's method within a bracket. */
static double reaching_hazard(const Solver *s)
{
    const double a = s->polynomial[0][HAZARD], b = s->polynomial[1][HAZARD], c = s->polynomial[2][HAZARD], d = s->polynomial[3][HAZARD];
    double low = 0, high = 1, at = least(s->hazard_left / (a + b + c + d), 1.0);
    for (int round = 0; round < 60; round++) {
        const double excess = interpolate(s, HAZARD, at) - s->hazard_left;
        if (!(fabs(excess) > 1e-12 * s->hazard_left)) break;
        *(excess < 0 ? &low : &high) = at;
        const double guess = at - excess / (a + at * (2 * b + at * (3 * c + 4 * at * d)));
        at = low < guess && guess < high ? guess : (low + high) / 2;
    }
    return at;
}

/* Integrate the hazard until it is used up. Returns whether a switch cut the step short. */
static int integrate_to_event(Solver *s, double horizon, double total)
{
    Members *m = &s->m;
    const double h = least(least(m->h, s->settings.max_step), least(1.3 * s->hazard_left / total, horizon - m->t));
    if (!smooth_step(s, h)) return 0;
    int is_due = s->y[HAZARD] >= s->hazard_left, is_cut = 0;
    double length = is_due ? reaching_hazard(s) : 1;
#if IS_WATCHFUL
    const double change = first_change(s, 1, h);
    if ((is_cut = change <= length)) length = change;
#endif
    m->t = length == 1 && h == horizon - m->t ? horizon : m->t + length * h;
    EACH_STATE(i) m->y[i] = interpolate(s, i, length);
    s->hazard_left = most(s->hazard_left - m->y[HAZARD], 1e-300);
    if (is_due && !is_cut) fire_now(s, checked_propensities(s));
    return is_cut;
}
#endif
