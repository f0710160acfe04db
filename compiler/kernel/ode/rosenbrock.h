/* One step of the stiff method, which leaves the new state and its error in the solver. */

/* Returns the step's length over the fastest time scale. */
HOT vec stiff_step(Solver *restrict s, vec h)
{
    vec (*k)[N] = s->stages;
    const vec per_step = 1.0 / h, fastest = factorise_for_step(s, per_step * (1 / RODAS_GAMMA));
    EACH_STAGE(stage, 0, 8) {
        if (stage) {
            EACH_STATE(i) {
                vec sum = s->m.y[i];
                EACH_STAGE(j, 0, stage) sum += RODAS_A[stage][j] * k[j][i];
                s->y[i] = sum;
            }
            model_rates(s->m.t + RODAS_TIMES[stage] * h, s->y, s->p, HELD(s), k[stage], s->scratch);
        }
        EACH_STATE(i) {
            vec sum = ALL(0.0);
            EACH_STAGE(j, 0, stage) sum += RODAS_C[stage][j] * k[j][i];
            k[stage][i] = stage ? k[stage][i] + per_step * sum : s->m.f[i];
            if (HAS_DRIFT(i) && RODAS_DRIFT[stage] != 0) k[stage][i] += RODAS_DRIFT[stage] * h * DRIFT(i);
        }
        solve(s, k[stage]);
    }
    EACH_STATE(i) {
        s->y[i] += k[7][i];
        s->error[i] = k[7][i];
    }
    return h * fastest;
}
