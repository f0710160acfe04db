/* Multiplying by a constant matrix, such as one of contacts, which is most of the work in a model that has one.

   Its rows are regrouped into panels a few vectors tall, so that a product streams through memory with no sums
   across a vector. A panel holds how many of its columns are not all zero, which they are, and their entries. */

#define PANEL_ROWS (4 * WIDTH)
#define PANEL_HEAD(columns) (((columns) + 8) / 8 * 8)
#define PANEL_CELLS(columns) (PANEL_HEAD(columns) + (columns) * PANEL_ROWS)
#define MATRIX_CELLS(rows, columns) (((rows) + PANEL_ROWS - 1) / PANEL_ROWS * PANEL_CELLS(columns))

typedef int64_t __attribute__((may_alias)) column_number;

APART void lay_out_panels(const double *matrix, int64_t rows, int64_t columns, int64_t row_stride, int64_t column_stride,
        double *panel)
{
    for (int64_t first = 0; first < rows; first += PANEL_ROWS, panel += PANEL_CELLS(columns)) {
        const int64_t height = rows - first < PANEL_ROWS ? (rows - first + WIDTH - 1) / WIDTH * WIDTH : PANEL_ROWS;
        column_number *head = (column_number *)panel;
        int64_t count = 0;
        for (int64_t column = 0; column < columns; column++) {
            double *entries = panel + PANEL_HEAD(columns) + count * height;
            int is_used = 0;
            for (int64_t k = 0; k < height; k++) {
                entries[k] = first + k < rows ? matrix[(first + k) * row_stride + column * column_stride] : 0;
                is_used |= entries[k] != 0;
            }
            if (is_used) head[++count] = column;
        }
        head[0] = count;
    }
}

INLINE void multiply_panel(const double *panel, const int rows, int64_t columns, const double *x, double *out)
{
    const int height = (rows + WIDTH - 1) / WIDTH;
    const column_number *head = (const column_number *)panel;
    const wide *entries = (const wide *)(panel + PANEL_HEAD(columns));
    wide sums[4] = {{0}};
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
