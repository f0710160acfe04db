/* One step of a Taylor series, which is its own interpolant. It takes the place of the explicit method in a batch. */

INLINE void taylor_term(Solver *restrict s, const int k)
{
    vec rates[N];
    if (!k) EACH_STATE(i) s->series[i][0] = s->m.y[i];
    model_series(s->m.t, s->step_length, s->m.y, s->p, HELD(s), s->series, k, rates);
    EACH_STATE(i) s->series[i][k + 1] = s->polynomial[k][i] = rates[i] * (s->step_length * (1.0 / (k + 1)));
}

/* A series knows only where it starts. So its slope at the end is held against the rates there, which gives the first
   term that was left out, and shows anything that it could not foresee. */
INLINE void sum_series(Solver *restrict s)
{
    vec slopes[N];
    EACH_STATE(i) {
        vec rise = s->polynomial[ORDER - 1][i];
        slopes[i] = (double)ORDER * rise;
        EACH_STAGE(back, 1, ORDER) {
            rise += s->polynomial[ORDER - 1 - back][i];
            slopes[i] += (double)(ORDER - back) * s->polynomial[ORDER - 1 - back][i];
        }
        s->y[i] = s->m.y[i] + rise;
    }
    model_rates(s->m.t + s->step_length, s->y, s->p, HELD(s), s->stages[6], s->scratch);
    EACH_STATE(i) {
        const vec defect = s->step_length * s->stages[6][i] - slopes[i];
        s->error[i] = lanes_abs(s->polynomial[ORDER - 1][i]) + (4.0 / ORDER) * lanes_abs(defect);
    }
}

INLINE void taylor_step(Solver *restrict s, int solvers)
{
    EACH_STAGE(k, 0, ORDER) EACH_SOLVER(own, s, solvers) taylor_term(own, k);
    EACH_SOLVER(own, s, solvers) sum_series(own);
}

/* The last terms belong to the fastest mode. It holds a step back from about 4.5 of its time scales on. */
INLINE vec taylor_stiffness(const Solver *restrict s)
{
    vec last = ALL(0.0), before = ALL(1e-300);
    EACH_STATE(i) {
        last += s->weights[i] * lanes_abs(s->polynomial[ORDER - 1][i]);
        before += s->weights[i] * lanes_abs(s->polynomial[ORDER - 2][i]);
    }
    return (ORDER / 4.5 * s->settings.stiff_threshold) * last / before;
}

/* As `step_factor`: about error^-0.08 * earlier^0.02. */
INLINE vec taylor_step_factor(vec error, vec earlier)
{
    const uint64_t one = 0x3ff0000000000000;
    return (vec)((one + (one >> 4)) - (((bits)error >> 4) + ((bits)error >> 6)) + ((bits)earlier >> 6));
}
