/* Choosing among many propensities in logarithmic time. Each node holds, for its 8 children, the sum of those before. */

typedef struct { wide before[8 / WIDTH]; } Node;
typedef struct {
    Node *levels[12]; /* from the leaves up */
    double *leaves, total;
    int64_t count, height;
} SumTree;

static const union { int64_t lanes[8][8]; wide_mask vectors[8][8 / WIDTH]; } IS_AFTER = {{
    {0, -1, -1, -1, -1, -1, -1, -1}, {0, 0, -1, -1, -1, -1, -1, -1}, {0, 0, 0, -1, -1, -1, -1, -1}, {0, 0, 0, 0, -1, -1, -1, -1},
    {0, 0, 0, 0, 0, -1, -1, -1}, {0, 0, 0, 0, 0, 0, -1, -1}, {0, 0, 0, 0, 0, 0, 0, -1}, {0},
}};

#define TREE_CELLS(count) (3 * (count) + 256)

/* `room` is aligned, and has TREE_CELLS zeros. */
static void plant_tree(SumTree *tree, int64_t count, double *room)
{
    tree->count = count, tree->height = 0, tree->leaves = room;
    room += (count + 8) / 8 * 8;
    do {
        tree->levels[tree->height++] = (Node *)room;
        room += 8 * (count = (count + 7) / 8);
    } while (count > 1);
}

/* From the leaves, which rids the sums of the rounding that changes have left in them. */
APART void sum_leaves(SumTree *tree)
{
    int64_t count = tree->count;
    memcpy(tree->levels[0], tree->leaves, count * sizeof(double));
    tree->total = 0;
    for (int64_t level = 0; level < tree->height; level++, count = (count + 7) / 8) {
        for (int64_t node = 0; 8 * node < count; node++) {
            double *sums = (double *)(tree->levels[level] + node), total = 0;
            for (int64_t k = 0; k < 8; k++) {
                const double own = 8 * node + k < count ? sums[k] : 0;
                sums[k] = 8 * node + k < count ? total : INFINITY;
                total += own;
            }
            *(level + 1 < tree->height ? (double *)tree->levels[level + 1] + node : &tree->total) = total;
        }
    }
}

INLINE void set_leaf(SumTree *tree, int64_t leaf, double value)
{
    const int64_t height = tree->height;
    const double change = value - tree->leaves[leaf];
    const wide_mask changes = (wide_mask)(change - (wide){0});
    tree->leaves[leaf] = value;
    tree->total += change;
    _Pragma("GCC unroll 10")
    for (int64_t level = 0; level < 10 && level < height; level++, leaf >>= 3) {
        Node *node = tree->levels[level] + (leaf >> 3);
        EACH_STAGE(v, 0, 8 / WIDTH) node->before[v] += (wide)(changes & IS_AFTER.vectors[leaf & 7][v]);
    }
}

/* The leaf in which a point above 0 falls, and how far into it. */
INLINE int64_t find_leaf(const SumTree *tree, double *point)
{
    int64_t place = 0;
    double rest = *point;
    for (int64_t level = tree->height - 1; level >= 0; level--) {
        const Node *node = tree->levels[level] + place;
        int child = -1;
        EACH_STAGE(v, 0, 8 / WIDTH) child += count_below(node->before[v], rest);
        child += child < 0;
        rest -= ((const double *)node)[child];
        place = 8 * place + child;
    }
    *point = rest;
    return place;
}
