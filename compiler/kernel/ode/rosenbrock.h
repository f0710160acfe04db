/* One step of the stiff method, which leaves the new state and its error in the solver. */

/* An infinite derivative, as that of sqrt(I) at 0, is left to the error control. */
INLINE vec finite_or_zero(vec x) { return choose(is_finite(x), x, ALL(0.0)); }

#if HAS_TANGENT
/* Column N holds the derivatives in time. */
static void jacobian_column(Solver *s, int64_t column)
{
    memset(s->direction, 0, sizeof s->direction);
    if (column < N) s->direction[column] = ALL(1.0);
    model_tangent(s->m.t, s->m.y, s->p, HELD(s), ALL(column == N ? 1.0 : 0.0), s->direction, s->column, s->scratch);
}
#endif

static int reserve_matrix(Solver *s)
{
#if !IS_UNROLLED
    if (!s->matrix) {
        s->matrix_block = malloc((size_t)N * (N + 1) * sizeof(vec) + 64);
        s->matrix = s->matrix_block ? aligned(s->matrix_block) : NULL;
        s->is_out_of_memory = !s->matrix;
    }
#endif
    return !s->is_out_of_memory;
}

#define ENTRY(row, column) s->matrix[(row) * (N + 1) + (column)]

INLINE void fill_jacobian(Solver *restrict s)
{
#if HAS_TANGENT
    for (int64_t j = 0; j <= N && !is_cancelled(s, WORK); j++) {
        jacobian_column(s, j);
        for (int64_t i = 0; i < N; i++) ENTRY(i, j) = s->column[i];
    }
#else
    EACH_STATE(i) UNROLLED for (int64_t j = 0; j <= N; j++) if (FILLED(i, j)) ENTRY(i, j) = ALL(0.0);
    model_jacobian(s->m.t, s->m.y, s->p, HELD(s), s->matrix, s->scratch);
#endif
}

/* Factorise without pivoting, which lanes cannot do apart. A poor pivot spoils the error estimate, and the
   shorter step that follows weights the diagonal. The diagonal is left as its reciprocal. */
HOT void factorise(Solver *restrict s)
{
    EACH_STATE(pivot) {
        if (!IS_UNROLLED && is_cancelled(s, (N - pivot) * (N - pivot) / 8)) return;
        ENTRY(pivot, pivot) = 1.0 / ENTRY(pivot, pivot);
        UNROLLED for (int64_t i = pivot + 1; i < N; i++) {
            if (!FILLED(i, pivot) || (!IS_UNROLLED && !any(ENTRY(i, pivot) != 0.0))) continue;
            vec factor = ENTRY(i, pivot) *= ENTRY(pivot, pivot);
            UNROLLED for (int64_t j = pivot + 1; j < N; j++) if (FILLED(pivot, j)) ENTRY(i, j) -= factor * ENTRY(pivot, j);
        }
    }
}

#if IS_UNROLLED
#define ALONG_A_ROW UNROLLED
#else
#define ALONG_A_ROW SUM_IN_ANY_ORDER
#endif

HOT void solve(const Solver *restrict s, vec *restrict x)
{
    EACH_STATE(i) {
        vec total = x[i];
        ALONG_A_ROW for (int64_t j = 0; j < i; j++) if (FILLED(i, j)) total += -ENTRY(i, j) * x[j];
        x[i] = total;
    }
    UNROLLED for (int64_t i = N - 1; i >= 0; i--) {
        vec total = x[i];
        ALONG_A_ROW for (int64_t j = i + 1; j < N; j++) if (FILLED(i, j)) total += -ENTRY(i, j) * x[j];
        x[i] = total * ENTRY(i, i);
    }
}

/* Returns the step's length over the fastest time scale. */
INLINE vec stiff_step(Solver *restrict s, vec h)
{
    vec (*k)[N] = s->stages;
    vec per_step = 1.0 / h, fastest = ALL(0.0);
    fill_jacobian(s);
    EACH_STATE(i) {
        UNROLLED for (int64_t j = 0; j <= N; j++) if (FILLED(i, j)) ENTRY(i, j) = -finite_or_zero(ENTRY(i, j));
        fastest = most(lanes_abs(ENTRY(i, i)), fastest);
        ENTRY(i, i) += per_step * (1 / RODAS_GAMMA);
    }
    factorise(s);
    UNROLLED for (int stage = 0; stage < 8; stage++) {
        if (stage) {
            EACH_STATE(i) {
                vec sum = s->m.y[i];
                UNROLLED for (int j = 0; j < stage; j++) sum += RODAS_A[stage][j] * k[j][i];
                s->y[i] = sum;
            }
            model_rates(s->m.t + RODAS_TIMES[stage] * h, s->y, s->p, HELD(s), k[stage], s->scratch);
        }
        EACH_STATE(i) {
            vec sum = ALL(0.0);
            UNROLLED for (int j = 0; j < stage; j++) sum += RODAS_C[stage][j] * k[j][i];
            k[stage][i] = stage ? k[stage][i] + per_step * sum : s->m.f[i];
            if (FILLED(i, N) && RODAS_DRIFT[stage] != 0) k[stage][i] -= RODAS_DRIFT[stage] * h * ENTRY(i, N);
        }
        solve(s, k[stage]);
    }
    EACH_STATE(i) {
        s->y[i] += k[7][i];
        s->error[i] = k[7][i];
    }
    return h * fastest;
}
