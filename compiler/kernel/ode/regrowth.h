/* Telling whether compartments too small for the solver to follow could grow back. */

INLINE mask has_fallen(const Solver *s, int64_t i)
{
    return (s->m.y[i] < s->settings.atol) & (s->m.last_seen[i] > -INFINITY);
}

INLINE mask is_faint(const Solver *s, int64_t i)
{
    return has_fallen(s, i) | ((s->m.y[i] < s->settings.atol) & (s->m.y[i] > 0.0));
}

static void report_regrowth(Solver *s, mask grows, int64_t state)
{
    EACH_LANE(lane) {
        if (!LANE(grows, lane) || report_of(s, lane)[FAINT_COLUMN]) continue;
        report_of(s, lane)[FAINT_COLUMN] = state + 1;
        report_of(s, lane)[FAINT_SINCE_COLUMN] = fmax(LANE(s->m.last_seen[state], lane), s->settings.start);
    }
}

/* The faint states grow exactly when 1 / span - J, on those states, has a pivot that is not positive. */
static void test_growth(Solver *s, mask watched, const int64_t *rows, int64_t count, vec *matrix)
{
#if !HAS_TANGENT
    fill_jacobian(s);
#endif
    for (int64_t j = 0; j < count; j++) {
#if HAS_TANGENT
        jacobian_column(s, rows[j]);
#else
        for (int64_t i = 0; i < N; i++) s->column[i] = FILLED(i, rows[j]) ? ENTRY(i, rows[j]) : ALL(0.0);
#endif
        for (int64_t i = 0; i < count; i++) {
            mask both = is_faint(s, rows[i]) & is_faint(s, rows[j]);
            matrix[i * count + j] = (i == j ? 1 / s->span : 0.0) - choose(both, finite_or_zero(s->column[rows[i]]), ALL(0.0));
        }
    }
    for (int64_t pivot = 0; pivot < count; pivot++) {
        const vec *above = matrix + pivot * count;
        report_regrowth(s, watched & (above[pivot] <= 0.0), rows[pivot]);
        for (int64_t i = pivot + 1; i < count; i++) {
            vec factor = matrix[i * count + pivot] / above[pivot];
            if (!any(factor != 0.0)) continue;
            for (int64_t j = pivot + 1; j < count; j++) matrix[i * count + j] -= factor * above[j];
        }
    }
}

#if IS_SPARSE
/* The same test, on the sparse matrix. */
RARE void test_growth_sparsely(Solver *s, int64_t first_faint)
{
    if (!read_plan(s)) return;
    const struct Sparse *a = s->sparse;
    char *is_chosen = (char *)a->gathered;
    int64_t earliest = -1;
    for (int64_t i = 0; i < a->size; i++) is_chosen[i] = i >= N || (IS_COMPARTMENT[i] && is_faint(s, i));
    fill_sparse(s, 1 / s->span, is_chosen);
    factorise(s);
    for (int64_t i = 0; i < a->size; i++) {
        const int is_earlier = earliest < 0 || a->unknowns[i].place < a->unknowns[earliest].place;
        if (is_earlier && a->lower[a->unknowns[i].diagonal] <= 0) earliest = i;
    }
    if (earliest >= 0) report_regrowth(s, 1, earliest < N ? earliest : first_faint);
}
#endif

APART void watch_for_regrowth(Solver *s, mask watched)
{
    mask fallen = {0};
    for (int64_t i = 0; i < N; i++) if (IS_COMPARTMENT[i]) fallen |= has_fallen(s, i);
    watched &= fallen & (s->m.is_done == 0.0) & (s->m.steps > 0.0);
    EACH_LANE(lane) if (LANE(watched, lane) && report_of(s, lane)[FAINT_COLUMN]) LANE(watched, lane) = 0;
    if (!any(watched) || s->settings.step) return;
    int64_t count = 0, *rows = malloc(N * sizeof(int64_t));
    for (int64_t i = 0; rows && i < N; i++) if (IS_COMPARTMENT[i] && any(watched & is_faint(s, i))) rows[count++] = i;
    if (count > (IS_SPARSE ? 100 : MOST_FAINT_STATES)) {
#if IS_SPARSE
        test_growth_sparsely(s, rows[0]);
#else
        report_regrowth(s, watched, rows[0]);
#endif
    } else {
        void *block = malloc(count * count * sizeof(vec) + 64);
        if (rows && block && (HAS_TANGENT || reserve_matrix(s))) test_growth(s, watched, rows, count, aligned(block));
        else s->is_out_of_memory = 1;
        free(block);
    }
    free(rows);
}
