/* One step of an explicit method, which leaves the new state and its error in the solver. */

INLINE void explicit_stage(Solver *restrict s, const int stage, const int count, const double *a, const double *times)
{
    vec (*k)[N] = s->stages, *point = stage == count - 1 ? s->y : s->column;
    const vec h = s->step_length;
    EACH_STATE(i) {
        /* The newest stage comes last, so that the rest of the sum need not wait for it. */
        if (stage == 1) k[0][i] = s->m.f[i];
        vec sum = s->m.y[i];
        EACH_STAGE(j, 0, stage) if (a[stage * count + j] != 0) sum += (h * a[stage * count + j]) * k[j][i];
        point[i] = sum;
    }
    model_rates(s->m.t + times[stage] * h, point, s->p, HELD(s), k[stage], s->scratch);
}

/* Of each solver's `step_length`. */
INLINE void explicit_step(Solver *restrict s, int solvers, const int count, const double *a, const double *times)
{
    EACH_STAGE(stage, 1, count) EACH_SOLVER(own, s, solvers) explicit_stage(own, stage, count, a, times);
}

INLINE void estimate_error(Solver *restrict s, const int count, const double *weights)
{
    EACH_STATE(i) {
        vec sum = ALL(0.0);
        EACH_STAGE(j, 0, count) if (weights[j] != 0) sum += weights[j] * s->stages[j][i];
        s->error[i] = s->step_length * sum;
    }
}

/* The last two stages share a time, so their difference measures the Jacobian. Each state counts by its tolerance,
   or a small and fast one would be lost beside the rest. */
INLINE vec explicit_stiffness(const Solver *restrict s, vec h)
{
    vec rise = ALL(0.0), run = ALL(1e-300);
    IN_ANY_ORDER(reduction(+ : rise, run))
    EACH_STATE(i) {
        rise += s->weights[i] * lanes_abs(s->stages[6][i] - s->stages[5][i]);
        run += s->weights[i] * lanes_abs(s->y[i] - s->column[i]);
    }
    return h * rise / run;
}

INLINE void form_polynomial(Solver *restrict s, vec scale, const int count, const double *dense)
{
    EACH_STAGE(power, 0, 4) EACH_STATE(i) {
        vec sum = ALL(0.0);
        EACH_STAGE(j, 0, count) if (dense[power * count + j] != 0) sum += dense[power * count + j] * s->stages[j][i];
        s->polynomial[power][i] = scale * sum;
    }
    EACH_STAGE(power, 4, ORDER) EACH_STATE(i) s->polynomial[power][i] = ALL(0.0);
}

INLINE vec interpolate(const Solver *s, int64_t i, vec at)
{
    vec sum = s->polynomial[ORDER - 1][i];
    EACH_STAGE(back, 1, ORDER) sum = s->polynomial[ORDER - 1 - back][i] + at * sum;
    return s->m.y[i] + at * sum;
}
