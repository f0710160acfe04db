/* The stiff method's matrix for a small model, and its LU factors. */

static int reserve_matrix(Solver *s)
{
#if !IS_UNROLLED
    if (!s->large_block) {
        s->large_block = malloc((size_t)N * (N + 1) * sizeof(vec) + 64);
        s->matrix = s->large_block ? aligned(s->large_block) : NULL;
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

#define HAS_DRIFT(i) FILLED(i, N)
#define DRIFT(i) -ENTRY(i, N)

/* Factorise shift - J. Returns the fastest rate. */
INLINE vec factorise_for_step(Solver *restrict s, vec shift)
{
    vec fastest = ALL(0.0);
    fill_jacobian(s);
    EACH_STATE(i) {
        UNROLLED for (int64_t j = 0; j <= N; j++) if (FILLED(i, j)) ENTRY(i, j) = -finite_or_zero(ENTRY(i, j));
        fastest = most(lanes_abs(ENTRY(i, i)), fastest);
        ENTRY(i, i) += shift;
    }
    factorise(s);
    return fastest;
}
