/* What the single updates of a large model do with their values. The caller plans which of them follow each event. */

enum { END_OF_LIST = -1, PASS_ON = -2, TOUCHED = 1, MOVED = 2 };
typedef struct { int32_t assignment, turn, slot; } Update;
typedef struct { int32_t row, amount, updates; } Change;
/* `checks` lists the updates that give its true propensity, or is -1 if that does not vary in time. */
typedef struct { int32_t flow, checks; Change changes[]; } Leaf;
/* A value that many read. Its readers are updated once for an event, and only if it has changed. */
typedef struct { int32_t cell, updates; } Hub;

struct Graph {
    SumTree tree;
    const int32_t *leaves;
    const Hub *hubs;
    const Update *updates, *every_untimed, *every_timed;
    int64_t most_changes, hub_count, update_count, term_count, waiting_count, changes_since_sum, *waiting;
    double *cells, *terms, *passed_on, *is_waiting;
    double window[2], window_length, highest_total, true_propensity, true_total, timed_bounds;
    int is_starting, is_current, is_doubtful, wants_attention;
};

INLINE void add_term(struct Graph *g, double *sum, int64_t slot, double term)
{
    const double before = g->terms[slot], after = *sum + (term - before);
    /* Where a sum all but cancels, what is left may be rounding. */
    if (!(after == 0 || (fabs(after) > 1e-6 * fabs(before) && fabs(after) < INFINITY))) g->is_doubtful |= !g->is_starting;
    g->terms[slot] = term;
    *sum = after;
}

INLINE void set_propensity(struct Graph *g, int64_t slot, double value)
{
    if (__builtin_expect(!(value >= 0 && value < (IS_THINNED ? 1e200 : INFINITY)), 0)) g->is_doubtful |= value < 0 ? 1 : 3, value = 0;
    if (g->is_starting) g->tree.leaves[slot] = value;
    else set_leaf(&g->tree, slot, value);
}

INLINE void set_true_propensity(struct Graph *g, int64_t slot, double value)
{
    if (!(value >= 0 && value < INFINITY)) g->is_doubtful |= 1;
    g->true_total += g->true_propensity = value;
    g->timed_bounds += g->tree.leaves[slot];
}

/* A state that drifts is brought up to date only when its rate changes. `last_seen` says when that was. */
INLINE void set_drift(Solver *s, int64_t row, double rate)
{
    if (s->m.t > s->m.last_seen[row]) s->m.y[row] += s->m.f[row] * (s->m.t - s->m.last_seen[row]);
    s->m.last_seen[row] = s->m.t;
    s->m.f[row] = rate;
}

INLINE void pass_on(struct Graph *g, int64_t hub)
{
    if (!g->is_waiting[hub]) g->waiting[g->waiting_count++] = hub;
    g->is_waiting[hub] = most(g->is_waiting[hub], g->cells[g->hubs[hub].cell] == g->passed_on[hub] ? TOUCHED : MOVED);
}
