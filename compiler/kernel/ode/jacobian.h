/* The Jacobian of the rates, a column at a time. */

/* An infinite derivative, as that of sqrt(I) at 0, is left to the error control. */
INLINE vec finite_or_zero(vec x) { return choose(is_finite(x), x, ALL(0.0)); }

#if HAS_TANGENT
/* Column N holds the derivatives in time. */
static void jacobian_column(Solver *s, int64_t column)
{
    memset(s->direction, 0, sizeof s->direction);
    if (column < N) s->direction[column] = ALL(1.0);
    model_tangent(s->m.t, s->m.y, s->p, HELD(s), ALL(column == N ? 1.0 : 0.0), s->direction, s->column, s->scratch);
}
#endif
