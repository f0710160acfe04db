/* Noticing Ctrl-C. A batch's threads watch a flag. A single run is on Python's own thread, and has to ask it. */

/* Not timespec_get, which MinGW and older macOS lack. */
static double seconds_now(void) { return (double)clock() / CLOCKS_PER_SEC; }

/* A run starts out holding Python's lock, since most are over too soon to be worth giving it up. */
RARE int poll_for_interrupts(Solver *s)
{
    const Python *python = s->settings.python;
    s->work_until_poll = WORK_BETWEEN_POLLS;
    if (!python) return s->is_cancelled |= *s->settings.cancelled;
    const double now = seconds_now();
    if (s->thread_state && fabs(now - s->last_poll) < 0.05) return s->is_cancelled;
    if (s->thread_state) python->take_lock(s->thread_state);
    s->is_cancelled = s->is_cancelled || python->check_signals();
    s->thread_state = python->give_up_lock();
    s->last_poll = now;
    return s->is_cancelled;
}

/* `work` is roughly the arithmetic done since the last call. */
INLINE int is_cancelled(Solver *s, int64_t work)
{
    return (s->work_until_poll -= work) < 0 ? poll_for_interrupts(s) : s->is_cancelled;
}
