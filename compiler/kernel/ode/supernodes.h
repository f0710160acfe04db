/* The stiff method's matrix for a large model: a sparse Jacobian, and its LU factors in dense panels.

   The caller plans where everything lies. The upper factor is stored transposed, so both have the same layout. */

typedef struct { int32_t sum, outer, inner; } Product;
typedef struct { int32_t row, column, from, to; } Entry;
typedef struct { int32_t place, diagonal; } Unknown;
typedef struct { int32_t first, rows, cells, updates; } Panel;
typedef struct { int32_t source, first, count; } Update;

#define HEIGHT(panel) ((int64_t)(panel)[1].rows - (panel)->rows)
#define BREADTH(panel) ((int64_t)(panel)[1].first - (panel)->first)
#define PADDED(count) (((count) + WIDTH - 1) / WIDTH * WIDTH)
#define EACH_PANEL(panel, a) for (const Panel *panel = (a).panels; panel < (a).panels + (a).panel_count; panel++)

struct Sparse {
    int64_t work_count, partial_count, turn_count, product_count, entry_count, size, panel_count;
    const int32_t *turns, *rows;
    const Product *products;
    const Entry *entries;
    const Unknown *unknowns;
    const Panel *panels;
    const Update *updates;
    double *work, *lower, *upper, *x, *gathered, *drift;
    double *forward, *backward, *last_backward; /* the factors as `solve` takes them; the second grows downwards */
    int32_t *within; /* each row's place in the panel under way */
};

/* Returns 0 if there is no plan yet, or no memory. */
RARE int read_plan(Solver *s)
{
    const int32_t *plan = s->settings.plan;
    if (s->sparse || !plan) return !(s->needs_plan = !plan);
    struct Sparse a;
    int64_t count;
    const int32_t *head = next_section(&plan, 4, &count);
    a.work_count = head[0], a.partial_count = head[1];
    SECTION(turns, a.turn_count), SECTION(products, a.product_count), SECTION(entries, a.entry_count);
    SECTION(unknowns, a.size), SECTION(panels, a.panel_count), SECTION(rows, count), SECTION(updates, count);
    const int64_t cells = a.panels[--a.panel_count].cells, room = a.size + 4 * WIDTH;
    int64_t padded = 0;
    EACH_PANEL(panel, a) padded += PADDED(HEIGHT(panel)) * PADDED(BREADTH(panel));
    s->large_block = s->sparse = calloc(sizeof a + (a.work_count + 2 * (cells + padded) + 4 * room) * sizeof(double) + 64, 1);
    if (!s->sparse) return !(s->is_out_of_memory = 1);
    a.forward = aligned(s->sparse + 1), a.work = a.backward = a.forward + 2 * padded;
    a.lower = a.work + a.work_count, a.upper = a.lower + cells;
    a.x = a.upper + cells, a.gathered = a.x + room, a.drift = a.gathered + room, a.within = (int32_t *)(a.drift + room);
    *s->sparse = a;
    return 1;
}

/* Set the matrix to shift - J, among the chosen unknowns if there are any. Returns the fastest rate on J's diagonal. */
APART double fill_sparse(Solver *restrict s, double shift, const char *is_chosen)
{
    const struct Sparse a = *s->sparse;
    double fastest = 0;
    model_rates_partials(s->m.t, s->m.y, s->p, HELD(s), a.turns, a.work, s->scratch);
    for (int64_t k = 0; k < a.partial_count; k++) a.work[k] = finite_or_zero(a.work[k]);
    memset(a.work + a.partial_count, 0, (a.x - a.work - a.partial_count) * sizeof(double));
    a.work[a.partial_count] = 1;
    for (const Product *k = a.products; k < a.products + a.product_count; k++) a.work[k->sum] += a.work[k->outer] * a.work[k->inner];
    for (const Entry *k = a.entries; k < a.entries + a.entry_count; k++) {
        if (!is_chosen || (is_chosen[k->row] && is_chosen[k->column])) a.lower[k->to] = -a.work[k->from];
    }
    for (int64_t i = 0; i < a.size; i++) {
        fastest = most(fabs(a.lower[a.unknowns[i].diagonal]), fastest);
        a.lower[a.unknowns[i].diagonal] += i < N ? shift : 1;
    }
    return fastest;
}

INLINE wide load_wide(const double *from)
{
    wide x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE wide_mask counting_from(int64_t first)
{
    wide_mask lanes;
    EACH_STAGE(lane, 0, WIDTH) lanes[lane] = lane;
    return lanes + first;
}

/* Subtract one tile of left * right' from a later panel. Reading past the edges is harmless, since none of it is kept. */
INLINE void update_tile(const int vectors, const double *left, const double *right, int64_t height, int64_t breadth,
        const int32_t *rows, int64_t row_count, const int32_t *within, double *const *columns, int64_t column_count)
{
    wide sums[4][2] = {{{0}}};
    for (int64_t k = 0; k < breadth; k++, left += height, right += height) {
        EACH_STAGE(c, 0, 4) EACH_STAGE(v, 0, vectors) sums[c][v] += load_wide(left + v * WIDTH) * right[c];
    }
    double tile[4][2 * WIDTH];
    EACH_STAGE(c, 0, 4) EACH_STAGE(v, 0, vectors) memcpy(tile[c] + v * WIDTH, &sums[c][v], sizeof(wide));
    for (int64_t i = 0; i < row_count && i < vectors * WIDTH; i++) {
        const int64_t row = within[rows[i]];
        EACH_STAGE(c, 0, 4) if (c < column_count) columns[c][row] -= tile[c][i];
    }
}

APART void update_panel(const struct Sparse *a, const Panel *panel, const Update *update, double *own, const double *other)
{
    const Panel *source = a->panels + update->source;
    const int64_t height = HEIGHT(source), breadth = BREADTH(source), end = update->first + update->count;
    const int32_t *rows = a->rows + source->rows;
    for (int64_t j = update->first; j < end; j += 4) {
        double *columns[4];
        for (int c = 0; c < 4 && j + c < end; c++) columns[c] = own + panel->cells + (rows[j + c] - panel->first) * HEIGHT(panel);
        for (int64_t i = j; i < height; i += 2 * WIDTH) {
            const double *left = own + source->cells + i, *right = other + source->cells + j;
            if (height - i > WIDTH) update_tile(2, left, right, height, breadth, rows + i, height - i, a->within, columns, end - j);
            else update_tile(1, left, right, height, breadth, rows + i, height - i, a->within, columns, end - j);
        }
    }
}

/* Finish column j of a panel from those before it, a vector of rows at a time. */
INLINE void finish_column(double *own, const double *other, int64_t height, int64_t j, int64_t first, double scale)
{
    for (int64_t i = first; i < height; i += WIDTH) {
        const wide before = load_wide(own + j * height + i);
        wide sum = before;
        for (int64_t k = 0; k < j; k++) sum -= load_wide(own + k * height + i) * other[k * height + j];
        const wide_mask is_inside = counting_from(i) < height;
        sum = (wide)((is_inside & (wide_mask)(sum * scale)) | (~is_inside & (wide_mask)before));
        memcpy(own + j * height + i, &sum, sizeof sum);
    }
}

/* For a panel [D; B], write [1; -B] / D, with which a substitution is one product and waits on nothing. */
INLINE void invert_panel(const double *factor, const double *reciprocals, int64_t height, int64_t breadth, double *out)
{
    const int64_t stride = PADDED(height);
    for (int64_t j = breadth - 1; j >= 0; j--) {
        const double *column = factor + j * height;
        for (int64_t i = 0; i < height; i += WIDTH) {
            wide sum = (wide)((wide_mask)-load_wide(column + i) & (counting_from(i) >= breadth));
            sum += (wide)((wide_mask)(1 + (wide){0}) & (counting_from(i) == j));
            for (int64_t k = breadth - 1; k > j; k--) sum -= load_wide(out + k * stride + i) * column[k];
            *(wide *)(out + j * stride + i) = reciprocals ? sum * reciprocals[j * height + j] : sum;
        }
    }
}

/* Without pivoting, as for a small model. The upper factor's diagonal is 1, and holds the pivots' reciprocals. */
APART void factorise(Solver *restrict s)
{
    const struct Sparse *a = s->sparse;
    double *forward = a->forward, *backward = a->backward;
    EACH_PANEL(panel, *a) {
        const int64_t height = HEIGHT(panel), breadth = BREADTH(panel);
        if (is_cancelled(s, height * height)) return;
        for (int64_t i = 0; i < height; i++) a->within[a->rows[panel->rows + i]] = i;
        for (const Update *update = a->updates + panel->updates; update < a->updates + panel[1].updates; update++) {
            update_panel(a, panel, update, a->lower, a->upper);
            update_panel(a, panel, update, a->upper, a->lower);
        }
        double *lower = a->lower + panel->cells, *upper = a->upper + panel->cells;
        for (int64_t j = 0; j < breadth; j++) {
            finish_column(lower, upper, height, j, j, 1);
            finish_column(upper, lower, height, j, j + 1, upper[j * height + j] = 1 / lower[j * height + j]);
        }
        invert_panel(upper, NULL, height, breadth, forward);
        backward -= height * PADDED(breadth);
        for (int64_t j = 0; j < breadth; j++) {
            for (int64_t i = 0; i < height; i++) backward[j / WIDTH * WIDTH * height + i * WIDTH + j % WIDTH] = forward[j * PADDED(height) + i];
        }
        invert_panel(lower, upper, height, breadth, forward);
        forward += PADDED(height) * breadth;
    }
    s->sparse->last_backward = backward;
}

APART void solve(const Solver *restrict s, double *restrict right)
{
    const struct Sparse a = *s->sparse;
    double *restrict x = a.x, *restrict product = a.gathered;
    const wide *factor = (const wide *)a.forward;
    for (int64_t i = 0; i < a.size; i++) x[a.unknowns[i].place] = i < N ? right[i] : 0;
    EACH_PANEL(panel, a) {
        const int64_t height = HEIGHT(panel), breadth = BREADTH(panel), stride = PADDED(height) / WIDTH;
        const int32_t *rows = a.rows + panel->rows;
        double *own = x + panel->first;
        for (int64_t i = 0; i < stride; i += 4) {
            wide sums[4] = {{0}};
            for (int64_t k = 0; k < breadth; k++) EACH_STAGE(v, 0, 4) sums[v] += factor[k * stride + i + v] * own[k];
            EACH_STAGE(v, 0, 4) memcpy(product + (i + v) * WIDTH, sums + v, sizeof(wide));
        }
        for (int64_t i = 0; i < height; i++) x[rows[i]] = product[i] + (i < breadth ? 0 : x[rows[i]]);
        factor += stride * breadth;
    }
    factor = (const wide *)a.last_backward;
    for (const Panel *panel = a.panels + a.panel_count - 1; panel >= a.panels; panel--) {
        const int64_t height = HEIGHT(panel), breadth = BREADTH(panel);
        const int32_t *rows = a.rows + panel->rows;
        for (int64_t j = 0; j < breadth; j += WIDTH, factor += height) {
            wide even = {0}, odd = {0};
            int64_t i = j;
            for (; i + 1 < height; i += 2) even += factor[i] * x[rows[i]], odd += factor[i + 1] * x[rows[i + 1]];
            even += i < height ? odd + factor[i] * x[rows[i]] : odd;
            EACH_STAGE(lane, 0, WIDTH) if (j + lane < breadth) x[panel->first + j + lane] = even[lane];
        }
    }
    for (int64_t i = 0; i < N; i++) right[i] = x[a.unknowns[i].place];
}

#define reserve_matrix read_plan
#define HAS_DRIFT(i) DEPENDS_ON_TIME
#define DRIFT(i) s->sparse->drift[i]

/* Returns the fastest rate. */
APART double factorise_for_step(Solver *restrict s, double shift)
{
    const double fastest = fill_sparse(s, shift, NULL);
    factorise(s);
    if (DEPENDS_ON_TIME) {
        jacobian_column(s, N);
        EACH_STATE(i) DRIFT(i) = finite_or_zero(s->column[i]);
    }
    return fastest;
}
