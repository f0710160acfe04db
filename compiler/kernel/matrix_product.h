/* Multiplying by a constant matrix, such as one of contacts, which is most of the work in a model that has one.

   Its rows are regrouped into panels a few vectors tall, so that a product streams through memory with no sums
   across a vector. A panel holds how many of its columns are not all zero, which they are, and their entries.
   If even those are mostly zero, it holds -1, each row's count of entries, and then each entry with its column. */

#define PANEL_ROWS (4 * WIDTH)
#define PANEL_HEAD(columns) (((columns) + 8) / 8 * 8)
#define PANEL_CELLS(columns) (PANEL_HEAD(columns) + ((columns) + 2) * PANEL_ROWS)
#define MATRIX_CELLS(rows, columns) (((rows) + PANEL_ROWS - 1) / PANEL_ROWS * PANEL_CELLS(columns))

typedef int64_t __attribute__((may_alias)) column_number;

static void list_entries(const double *matrix, int64_t rows, int64_t row_stride, int64_t column_stride, double *panel,
        double *counts)
{
    column_number *head = (column_number *)panel, *cell = (column_number *)counts + PANEL_ROWS;
    for (int64_t row = 0; row < rows; row++) {
        const column_number *first = cell;
        for (int64_t used = 1; used <= head[0]; used++) {
            const double entry = matrix[row * row_stride + head[used] * column_stride];
            if (entry != 0) *cell++ = head[used], *(double *)cell++ = entry;
        }
        ((column_number *)counts)[row] = (cell - first) / 2;
    }
    head[0] = -1;
}

APART void multiply_listed(const double *counts, int64_t rows, const double *x, double *out)
{
    const double *cell = counts + PANEL_ROWS;
    for (int64_t row = 0; row < rows; row++) {
        double total = 0;
        for (int64_t left = ((const column_number *)counts)[row]; left--; cell += 2) total += cell[1] * x[*(const column_number *)cell];
        out[row] = total;
    }
}

APART void lay_out_panels(const double *matrix, int64_t rows, int64_t columns, int64_t row_stride, int64_t column_stride,
        double *panel)
{
    for (int64_t first = 0; first < rows; first += PANEL_ROWS, panel += PANEL_CELLS(columns)) {
        const int64_t height = rows - first < PANEL_ROWS ? (rows - first + WIDTH - 1) / WIDTH * WIDTH : PANEL_ROWS;
        column_number *head = (column_number *)panel;
        int64_t count = 0, filled = 0;
        for (int64_t column = 0; column < columns; column++) {
            double *entries = panel + PANEL_HEAD(columns) + count * height;
            int is_used = 0;
            for (int64_t k = 0; k < height; k++) {
                entries[k] = first + k < rows ? matrix[(first + k) * row_stride + column * column_stride] : 0;
                is_used += entries[k] != 0;
            }
            if (is_used) head[++count] = column;
            filled += is_used;
        }
        head[0] = count;
        if (2 * WIDTH * (filled + height) < count * height) {
            const int64_t own_rows = rows - first < PANEL_ROWS ? rows - first : PANEL_ROWS;
            list_entries(matrix + first * row_stride, own_rows, row_stride, column_stride, panel, panel + PANEL_HEAD(columns));
        }
    }
}

INLINE void multiply_panel(const double *panel, const int rows, int64_t columns, const double *x, double *out)
{
    const int height = (rows + WIDTH - 1) / WIDTH;
    const column_number *head = (const column_number *)panel;
    const wide *entries = (const wide *)(panel + PANEL_HEAD(columns));
    wide sums[4] = {{0}};
    if (head[0] < 0) return multiply_listed(panel + PANEL_HEAD(columns), rows, x, out);
    for (int64_t used = 1; used <= head[0]; used++, entries += height) {
        EACH_STAGE(k, 0, height) sums[k] += entries[k] * x[head[used]];
    }
    memcpy(out, sums, rows * sizeof(double));
}

INLINE void multiply(const double *panel, const int64_t rows, int64_t columns, const double *x, double *out)
{
    for (int64_t count = 0; count < rows / PANEL_ROWS; count++, panel += PANEL_CELLS(columns), out += PANEL_ROWS) {
        multiply_panel(panel, PANEL_ROWS, columns, x, out);
    }
    if (rows % PANEL_ROWS) multiply_panel(panel, rows % PANEL_ROWS, columns, x, out);
}
