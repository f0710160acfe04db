/* One step of the stiff method, which leaves the new state and its error in the solver. */

INLINE void stiff_stage(Solver *restrict s, const int stage)
{
    vec (*k)[N] = s->stages;
    EACH_STATE(i) {
        vec sum = s->m.y[i];
        EACH_STAGE(j, 0, stage) sum += RODAS_A[stage][j] * k[j][i];
        s->y[i] = sum;
    }
    model_rates(s->m.t + RODAS_TIMES[stage] * s->step_length, s->y, s->p, HELD(s), k[stage], s->scratch);
}

INLINE void solve_stage(Solver *restrict s, const int stage)
{
    vec (*k)[N] = s->stages;
    EACH_STATE(i) {
        vec sum = ALL(0.0);
        EACH_STAGE(j, 0, stage) sum += RODAS_C[stage][j] * k[j][i];
        k[stage][i] = stage ? k[stage][i] + s->per_step * sum : s->m.f[i];
        if (HAS_DRIFT(i) && RODAS_DRIFT[stage] != 0) k[stage][i] += RODAS_DRIFT[stage] * s->step_length * DRIFT(i);
    }
    solve(s, k[stage]);
    if (stage == 7) EACH_STATE(i) s->y[i] += s->error[i] = k[7][i];
}

/* Of each solver's `step_length`. */
HOT void stiff_step(Solver *restrict s, int solvers)
{
    EACH_SOLVER(own, s, solvers) {
        own->per_step = 1.0 / own->step_length;
        own->fastest_rate = factorise_for_step(own, own->per_step * (1 / RODAS_GAMMA));
    }
    EACH_STAGE(stage, 0, 8) {
        if (stage) EACH_SOLVER(own, s, solvers) stiff_stage(own, stage);
        EACH_SOLVER(own, s, solvers) solve_stage(own, stage);
    }
}
