/* Exact steps of a large model, in which an event costs only the updates that depend on it.

   Propensities that vary in time are thinned (Lewis and Shedler 1979), under bounds that hold for a window of time. */

/* Returns 0 if there is no plan, or no memory. */
static int read_plan(Solver *s)
{
    const int32_t *plan = s->settings.plan;
    if (s->graph || !plan) return s->graph != NULL;
    struct Graph a = {0};
    int64_t count, leaf_count;
    const int32_t *head = next_section(&plan, 4, &count);
    a.term_count = head[0], a.most_changes = head[1], a.update_count = head[4];
    a.leaves = next_section(&plan, sizeof(Leaf) + a.most_changes * sizeof(Change), &leaf_count);
    SECTION(hubs, a.hub_count), SECTION(updates, count);
    a.every_untimed = a.updates + head[2], a.every_timed = a.updates + head[3];
    const int64_t cells = TREE_CELLS(leaf_count) + UPDATED_CELLS + a.term_count + 3 * a.hub_count;
    s->large_block = s->graph = calloc(sizeof a + cells * sizeof(double) + 64, 1);
    if (!s->graph) return !(s->is_out_of_memory = 1);
    plant_tree(&a.tree, leaf_count, aligned(s->graph + 1));
    a.cells = a.tree.leaves + TREE_CELLS(leaf_count), a.terms = a.cells + UPDATED_CELLS, a.passed_on = a.terms + a.term_count;
    a.is_waiting = a.passed_on + a.hub_count, a.waiting = (int64_t *)(a.is_waiting + a.hub_count);
    *s->graph = a;
    memset(s->fired, 0, HAS_TALLIES * sizeof s->fired);
    return 1;
}

static void sum_afresh(struct Graph *g)
{
    sum_leaves(&g->tree);
    g->highest_total = g->tree.total;
    g->changes_since_sum = 0;
}

/* Work everything out from the state. Returns whether each propensity, or its bound, is a number. */
APART int update_all(Solver *s)
{
    struct Graph *g = s->graph;
    memset(g->cells, 0, (g->passed_on - g->cells) * sizeof(double));
    EACH_COUNTED(i) s->m.last_seen[i] = s->m.t, s->m.f[i] = 0;
    g->is_starting = 1, g->is_doubtful = 0, g->true_total = g->timed_bounds = 0;
    model_updates(s, g->every_untimed);
    model_updates(s, g->every_timed);
    for (int64_t k = 0; k < g->hub_count; k++) g->passed_on[k] = g->cells[g->hubs[k].cell];
    sum_afresh(g);
    if (g->is_doubtful) checked_propensities(s);
    const int is_bounded = g->is_doubtful < 2 || !IS_THINNED;
    g->is_starting = g->is_doubtful = 0;
    return g->is_current = is_bounded;
}

/* As long a window as wastes about as much on refused events as it costs to open. Returns 0 if none has bounds. */
static int open_window(Solver *s)
{
    struct Graph *g = s->graph;
    const double cost = 1 + g->update_count / 16.0;
    for (; g->window_length > 1e-9 * s->span; g->window_length /= 2) {
        g->window[0] = s->m.t;
        g->window[1] = least(s->m.t + least(g->window_length, s->settings.max_step), s->m.stop);
        const double length = g->window[1] - g->window[0];
        const double waste = update_all(s) ? (g->timed_bounds - g->true_total) * length : INFINITY;
        if (s->m.is_done || waste <= 2 * cost) {
            if (waste < cost / 2) g->window_length = least(2 * g->window_length, s->span);
            return 1;
        }
    }
    g->window_length = 4e-9 * s->span;
    return g->is_current = 0;
}

#define EACH_CHANGE(k, leaf) for (const Change *k = (leaf)->changes; k < (leaf)->changes + g->most_changes && k->amount; k++)

/* Returns whether no count is negative. */
INLINE int fire_leaf(Solver *s, struct Graph *g, const Leaf *leaf)
{
    double emptiest = 0;
    EACH_CHANGE(k, leaf) s->m.y[k->row] += k->amount;
    EACH_CHANGE(k, leaf) emptiest = least(s->m.y[k->row], emptiest), model_updates(s, g->updates + k->updates);
    for (int has_spread = 0; g->waiting_count;) {
        const int64_t hub = g->waiting[--g->waiting_count];
        const int has_moved = g->is_waiting[hub] == MOVED, is_new = g->cells[g->hubs[hub].cell] != g->passed_on[hub];
        g->is_waiting[hub] = 0, g->passed_on[hub] = g->cells[g->hubs[hub].cell];
        if (is_new || (has_moved && has_spread)) {
            model_updates(s, g->updates + g->hubs[hub].updates);
            has_spread = 1;
        } else if (has_moved) {
            /* A total that fell and rose again, as when someone moves, may have been read in between. */
            EACH_CHANGE(k, leaf) model_updates(s, g->updates + k->updates);
        }
    }
    if (HAS_TALLIES) s->fired[leaf->flow] += 1;
    return emptiest >= 0;
}

#define LEAF(g, slot) ((const Leaf *)((g)->leaves + (slot) * (2 + 3 * (g)->most_changes)))

/* An event moves the sums so little that the next ones can be guessed, and what they need fetched meanwhile. */
INLINE int64_t fetch_ahead(const Solver *s, const struct Graph *g, int64_t guess)
{
    const Leaf *leaf = LEAF(g, guess);
    for (const Change *k = leaf->changes; k < leaf->changes + g->most_changes; k++) {
        __builtin_prefetch(g->updates + k->updates), __builtin_prefetch(g->updates + k->updates + 4);
        __builtin_prefetch(s->m.y + k->row);
    }
    double point = s->picks[(s->events + 1) % DRAWN_AHEAD] * g->tree.total;
    guess = find_leaf(&g->tree, &point);
    __builtin_prefetch(LEAF(g, guess));
    return guess;
}

/* As `gillespie_steps`. Returns 0 if it can take none, for want of bounds. */
APART int graph_steps(Solver *restrict s, double horizon, int64_t count)
{
    struct Graph *restrict g = s->graph;
    Members *m = &s->m;
    if (!IS_THINNED && !g->is_current) update_all(s);
    if (IS_THINNED && (!g->is_current || m->t >= g->window[1]) && !open_window(s)) return 0;
    if (IS_THINNED) horizon = least(horizon, g->window[1]);
    const int64_t first = s->events;
    int64_t guess = 0;
    g->wants_attention = 0;
    for (int is_sound = !m->is_done; is_sound && s->events - first < count && !(g->is_doubtful | g->wants_attention);) {
        if (g->tree.total < 1e-3 * g->highest_total || g->changes_since_sum > g->tree.count) sum_afresh(g);
        const double total = g->tree.total, wait = s->hazard_left / total;
        g->highest_total = most(total, g->highest_total);
        if (!(m->t + wait < horizon)) {
            s->hazard_left = most(s->hazard_left - total * (horizon - m->t), 1e-300);
            m->t = horizon;
            break;
        }
        if (s->events % DRAWN_AHEAD == 0) draw_ahead(s);
        double point = s->picks[s->events % DRAWN_AHEAD] * total;
        const int64_t slot = find_leaf(&g->tree, &point);
        const Leaf *leaf = LEAF(g, slot);
        m->t += wait;
        s->hazard_left = s->hazards[s->events++ % DRAWN_AHEAD];
        g->changes_since_sum++;
        guess = fetch_ahead(s, g, guess);
        if (IS_THINNED && leaf->checks >= 0) {
            model_updates(s, g->updates + leaf->checks);
            if (!(point < g->true_propensity)) continue;
        }
        /* Rounding in the sums can give a flow that has stopped a sliver of them. */
        if (g->tree.leaves[slot] > 0) is_sound = fire_leaf(s, g, leaf);
    }
    g->is_current = !g->is_doubtful;
    m->steps += s->events > first ? s->events - first - 1 : 0;
    EACH_COUNTED(i) if (DRIFTS(i)) set_drift(s, i, m->f[i]);
    if (HAS_TALLIES) {
        model_tallies(m->t, m->y, s->p, HELD(s), s->fired, s->column, s->scratch);
        EACH_COUNTED(i) m->y[i] += s->column[i];
        for (int64_t k = 0; k < g->tree.count; k++) s->fired[LEAF(g, k)->flow] = 0;
    }
    return 1;
}
