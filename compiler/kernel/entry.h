/* Run members `first` to `first + count - 1`. `constants` holds those that all share, then the places of those
   that vary. Returns 0 if memory ran out, and 2 if it must be called again with a sparse plan. */
#ifdef _WIN32
__declspec(dllexport)
#endif
int cmpc_run(const Settings *settings, const double *constants, const double *members, const double *times,
        double *out, double *reports, double *peaks, int first, int count)
{
    const int solvers = count < SOLVERS * LANES ? (count + LANES - 1) / LANES : SOLVERS;
    void *block = malloc(solvers * sizeof(Solver) + !STOCHASTIC * count * FIELDS * sizeof(double) + 64);
    if (!block) return 0;
    Solver *s = aligned(block);
    const Batch batch = {constants + CONSTANTS, members, (double *)(s + solvers), first, count};
    s->settings = *settings;
    s->time_count = settings->time_count;
    s->times = times;
    s->end = times[s->time_count - 1];
    s->span = s->end - settings->start;
    s->out = out;
    s->reports = reports;
    s->peaks = peaks;
    s->is_out_of_memory = s->is_cancelled = s->needs_plan = 0;
    s->work_until_poll = WORK_BETWEEN_POLLS;
    s->thread_state = NULL;
    s->large_block = NULL, s->sparse = NULL, s->graph = NULL;
    for (int64_t k = 0; k < CONSTANTS; k++) s->p[k] = ALL(constants[k]);
    lay_out_matrices(s->p);
    run_members(s, &batch, solvers);
    EACH_SOLVER(own, s, solvers) s->is_out_of_memory |= own->is_out_of_memory;
    if (s->thread_state) settings->python->take_lock(s->thread_state);
    const int status = s->needs_plan ? 2 : !s->is_out_of_memory;
    free(s->large_block);
    free(block);
    return status;
}
