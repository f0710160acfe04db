/* Taking stochastic runs from start to end, one at a time. */

static void check_counts(Solver *s)
{
    for (int64_t i = 0; i < STATES; i++) if (IS_COMPARTMENT[i] && s->m.y[i] < 0) fail(s, 1, RAN_OUT, i);
    for (int64_t i = 0; i < STATES; i++) {
        if (!(fabs(s->m.y[i]) <= (IS_COMPARTMENT[i] ? LARGEST_COUNT : 1e300))) fail(s, 1, UNCOUNTABLE, i);
    }
}

static void start_run(Solver *s, const Batch *batch, int64_t member)
{
    Members *m = &s->m;
    double largest = 0;
    load_members(s, batch, member);
    s->key = mixed(mixed(s->settings.seed + GOLDEN) + (s->settings.first_member + member) * GOLDEN);
    s->hazard_left = -log(uniform(s->key, 0));
    s->max_leap = INFINITY;
    s->events = s->roundings = 0;
    m->h = 0.01 * s->span;
    for (int64_t i = 0; i < STATES; i++) if (IS_COMPARTMENT[i]) largest = most(m->y[i], largest);
    for (int64_t i = 0; i < STATES; i++) {
        if (IS_COMPARTMENT[i] && fabs(m->y[i] - rint(m->y[i])) > 1e-9 + 1e-14 * largest) fail(s, 1, FRACTION, i);
        if (IS_COMPARTMENT[i]) m->y[i] = rint(m->y[i]);
    }
    check_counts(s);
    arrive(s, !m->is_done, 1);
}

static void run_members(Solver *s, const Batch *batch)
{
    Members *m = &s->m;
    const int64_t at_once = LEAPS || PEAKS || !IS_HOMOGENEOUS ? 1 : 1 + WORK_BETWEEN_POLLS / WORK;
    for (int64_t member = batch->first; member < batch->first + batch->count && !s->is_cancelled; member++) {
        start_run(s, batch, member);
        while (!m->is_done) {
            const double horizon = least(least(m->stop, m->next_time), PEAKS ? m->t + s->settings.max_step : INFINITY);
            const double total = LEAPS || !IS_HOMOGENEOUS ? checked_propensities(s) : 0, steps = m->steps;
            int has_moved = m->is_done, is_cut = 0;
#if LEAPS
            has_moved = has_moved || tau_leap(s, horizon, total);
#endif
#if IS_HOMOGENEOUS
            if (!has_moved) gillespie_steps(s, horizon, least(at_once, s->settings.max_steps - m->steps));
#else
            if (!has_moved) is_cut = integrate_to_event(s, horizon, total);
#endif
            m->steps += 1;
            check_counts(s);
            arrive(s, !m->is_done, is_cut || m->t + time_blur(m->t) >= m->stop || needs_attention(s, m->t, m->y));
            if (m->steps >= s->settings.max_steps) fail(s, 1, TOO_MANY_STEPS, 0);
            if (is_cancelled(s, (m->steps - steps + 8) * WORK)) return;
        }
    }
}
