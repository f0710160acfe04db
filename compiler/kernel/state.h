/* What the solver is asked for, and where its members have got to. */

typedef struct {
    int (*check_signals)(void);
    void *(*give_up_lock)(void);
    void (*take_lock)(void *);
} Python;

/* One of `python` and `cancelled` is given. */
typedef struct {
    double start, rtol, atol, method, step, max_step, max_steps, stiff_threshold, time_count, varying_count;
    uint64_t seed, first_member;
    const Python *python;
    const volatile int *cancelled;
    const int32_t *plan; /* of a large model's factorisation, once a run has asked for it; or of its exact events */
} Settings;

/* Nothing but vecs, so that one lane can be put aside as a row of doubles. */
typedef struct {
    vec y[N], f[N];
    vec last_seen[N]; /* when each state was last at or above atol */
    vec t, h, stop, row, next_time, steps, last_error, is_stiff, votes, patience, is_done;
#if SWITCHES
    vec held[SWITCHES], counts[TRIGGERS + 1], last_stop, stops_in_a_row;
#endif
#if PEAKS
    vec peak[COLUMNS], peak_time[COLUMNS];
#endif
} Members;
#define FIELDS ((int64_t)(sizeof(Members) / sizeof(vec)))

#define ORDER (TAYLOR ? 12 : 4) /* of the interpolant */

typedef struct {
    Members m;
    _Alignas(64) vec p[PANELS_END]; /* the constants, then the matrices among them as panels */
    _Alignas(64) vec scratch[SCRATCH];
    _Alignas(64) vec stages[8][N], y[N], error[N], weights[N], polynomial[ORDER][N]; /* of the step under way */
#if TAYLOR
    vec series[SERIES][ORDER + 1];
#endif
    vec step_length, per_step, fastest_rate, direction[N], column[N];
#if IS_UNROLLED
    vec matrix[N * (N + 1)];
#else
    vec *matrix;
#endif
    /* A large model has one of these or the matrix, made in this block when first needed. */
    struct Sparse *sparse;
    struct Graph *graph;
    void *large_block;
#if SWITCHES
    vec arguments[2 * SWITCHES], next_held[SWITCHES], low[SWITCHES], high[SWITCHES];
    vec margins[sizeof SAMPLES / sizeof *SAMPLES + 1][SWITCHES + 1];
    vec new_counts[TRIGGERS + 1], pending[TRIGGERS + 1], jumps[3 * JUMPS + 1];
    double delays[DIRECTIONS + 1][SWITCHES];
#endif
#if PEAKS
    vec sampled[4][COLUMNS];
#endif
#if STOCHASTIC
    _Alignas(64) double picks[DRAWN_AHEAD], hazards[DRAWN_AHEAD];
    double propensities[FLOWS + 1], trial_propensities[FLOWS + 1], fired[FLOWS + 1];
    double hazard_left, max_leap; /* the propensity to integrate before the next event; the cap on tau after a rejected leap, or 0 amid exact steps */
    uint64_t key;
    int64_t events, roundings, leaps;
#endif
    int64_t member[LANES]; /* -1 in an idle lane */
    Settings settings;
    double end, span;
    int64_t time_count;
    const double *times;
    double *out, *reports, *peaks;
    int is_out_of_memory, is_cancelled, needs_plan;
    int64_t work_until_poll;
    double last_poll;
    void *thread_state; /* Python's, while its lock is given up */
} Solver;

/* Each stage of a small model waits on the one before, so a batch has several solvers whose stages take turns. */
#if LANES > 1 && IS_UNROLLED
#define SOLVERS 4
#define EACH_SOLVER(own, s, count) _Pragma("GCC unroll 1") for (Solver *own = (s); own < (s) + (count); own++)
#else
#define SOLVERS 1
#define EACH_SOLVER(own, s, count) for (Solver *own = (s), *const own##_end = own + 1; own < own##_end; own++)
#endif

#if SWITCHES
#define HELD(s) ((s)->m.held)
#else
#define HELD(s) NULL
#endif

INLINE vec time_blur(vec t) { return SAME_TIME * lanes_abs(t) + 1e-300; }
INLINE double *report_of(Solver *s, int lane) { return s->reports + s->member[lane] * (REPORT_COLUMNS + STATES); }
INLINE double *rows_of(Solver *s, int lane, int64_t state) { return s->out + (s->member[lane] * STATES + state) * s->time_count; }

static void *aligned(void *block) { return (void *)(((uintptr_t)block + 63) & ~(uintptr_t)63); }

#if STOCHASTIC
/* What moves smoothly between events, and then the hazard. */
HOT void drift_and_hazard(Solver *s, double t, const double *y, double *out)
{
    double total = 0;
    model_drift(t, y, s->p, HELD(s), out, s->scratch);
    model_propensities(t, y, s->p, HELD(s), s->trial_propensities, s->scratch);
    EACH_FLOW(j) total += most(s->trial_propensities[j], 0.0);
    out[STATES] = total;
}
#define model_rates(t, y, p, held, out, scratch) drift_and_hazard(s, t, y, out)
#endif

APART void refresh_rates(Solver *s, mask chosen)
{
    model_rates(s->m.t, s->m.y, s->p, HELD(s), s->column, s->scratch);
    EACH_STATE(i) s->m.f[i] = choose(chosen, s->column[i], s->m.f[i]);
}

RARE void fail(Solver *s, mask failed, int cause, int64_t culprit)
{
    EACH_LANE(lane) {
        if (!LANE(failed, lane) || LANE(s->m.is_done, lane)) continue;
        double *report = report_of(s, lane);
        report[CAUSE_COLUMN] = cause;
        report[TIME_COLUMN] = LANE(s->m.t, lane);
        report[CULPRIT_COLUMN] = culprit;
        for (int64_t i = 0; i < STATES; i++) {
            report[REPORT_COLUMNS + i] = LANE(s->m.y[i], lane);
            for (int64_t row = LANE(s->m.row, lane); row < s->time_count; row++) rows_of(s, lane, i)[row] = NAN;
        }
        LANE(s->m.is_done, lane) = 1;
    }
}
