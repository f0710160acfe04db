/* Tau-leaping: many events at once, drawn from Poisson distributions. */

#if LEAPS
/* The time in which some compartment's net change, or all its traffic, would reach its share of the count. */
static double longest_leap(Solver *s, double t, const double *y, const double *propensities, double *net)
{
    double pace = 0, *traffic = s->error;
    model_changes(t, y, s->p, HELD(s), propensities, net, s->scratch);
    model_traffic(t, y, s->p, HELD(s), propensities, traffic, s->scratch);
    IN_ANY_ORDER(reduction(max : pace))
    EACH_COUNTED(i) {
        const double shares = most(least(fabs(net[i]), traffic[i]) * (1 / LEAP_CHANGE), traffic[i] * (y[i] < SMALL_COUNT ? 1 / SMALL_LEAP_SHARE : 1 / LEAP_SHARE));
        pace = most(shares / most(y[i], 1.0), pace);
    }
    return 1 / pace;
}

/* Try a leap, at the propensities of its middle, if it would hold enough events. Returns whether it was tried. */
static int tau_leap(Solver *s, double horizon, double total)
{
    Members *m = &s->m;
    double tau = least(longest_leap(s, m->t, m->y, s->propensities, s->column), s->max_leap), *before = s->weights, *middle = s->direction, *moved = m->last_seen;
    s->max_leap = INFINITY;
    if (!(tau * total >= LEAST_LEAP)) return 0;
    tau = least(least(tau, s->settings.max_step), least(horizon - m->t, IS_HOMOGENEOUS ? INFINITY : m->h));
    memcpy(before, m->y, sizeof m->y);
    EACH_COUNTED(i) if (IS_COMPARTMENT[i]) m->y[i] = most(m->y[i] + 0.5 * tau * s->column[i], 0.0);
#if IS_HOMOGENEOUS
    const int is_accurate = 1;
    model_drift(m->t, m->y, s->p, HELD(s), moved, s->scratch);
    EACH_COUNTED(i) middle[i] = m->y[i] + 0.5 * (moved[i] *= tau);
#else
    const int is_accurate = smooth_step(s, tau);
    EACH_COUNTED(i) moved[i] = s->y[i] - m->y[i], middle[i] = interpolate(s, i, 0.5);
#endif
    memcpy(m->y, before, sizeof m->y);
    if (!is_accurate) return 1;
    s->max_leap = 0.5 * tau;
    model_propensities(m->t + 0.5 * tau, middle, s->p, HELD(s), s->propensities, s->scratch);
    if (!(tau <= 2 * longest_leap(s, m->t + 0.5 * tau, middle, s->propensities, s->column))) return 1;
    draw_counts(s, tau, FOR_LEAPS + DRAWS_FOR_A_COUNT * FLOWS * s->leaps++);
    model_changes(m->t + 0.5 * tau, middle, s->p, HELD(s), s->fired, s->column, s->scratch);
    int64_t overdraws = 0;
    EACH_COUNTED(i) overdraws |= IS_COMPARTMENT[i] & !(m->y[i] + s->column[i] >= 0);
    if (overdraws) return 1;
    EACH_COUNTED(i) m->y[i] += moved[i] + s->column[i];
    m->t = tau == horizon - m->t ? horizon : m->t + tau;
    s->max_leap = INFINITY;
    return 1;
}
#endif
