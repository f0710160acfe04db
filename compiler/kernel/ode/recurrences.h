/* Term k of a function's Taylor series, from the terms so far. Each keeps it in `w`, and a reciprocal at w[ORDER]. */

INLINE vec time_term(vec t, vec h, const int k) { return k == 0 ? t : k == 1 ? h : ALL(0.0); }

/* The newest terms come last, so that the rest of each sum need not wait for them. */
INLINE vec product_term(const vec *u, const vec *v, const int k)
{
    vec sum = ALL(-0.0);
    EACH_STAGE(j, 1, k) sum += u[j] * v[k - j];
    return k ? sum + u[0] * v[k] + u[k] * v[0] : u[0] * v[0];
}

INLINE vec quotient_term(vec *w, vec above, const vec *below, const int k)
{
    vec sum = ALL(-0.0);
    if (!k) w[ORDER] = 1.0 / below[0];
    EACH_STAGE(j, 1, k + 1) sum += below[j] * w[k - j];
    return w[k] = (above - sum) * w[ORDER];
}

/* Term k of the integral of v du, where u has no term past `degree`. */
INLINE vec integral_term(const vec *u, const vec *v, const int degree, const int k)
{
    vec sum = ALL(-0.0);
    EACH_STAGE(j, 1, (k < degree ? k : degree) + 1) sum += ((double)j / k * u[j]) * v[k - j];
    return sum;
}

INLINE vec exp_term(vec *w, const vec *u, const int degree, const int k)
{
    return w[k] = k ? integral_term(u, w, degree, k) : lanes_exp(u[0]);
}

INLINE void add_sine_terms(vec *sines, vec *cosines, const vec *u, const int degree, const int k)
{
    sines[k] = k ? integral_term(u, cosines, degree, k) : lanes_sin(u[0]);
    cosines[k] = k ? -integral_term(u, sines, degree, k) : lanes_cos(u[0]);
}

INLINE vec log_term(vec *w, const vec *u, const int k)
{
    if (!k) w[ORDER] = 1.0 / u[0];
    return w[k] = k ? (u[k] - integral_term(w, u, k - 1, k)) * w[ORDER] : lanes_log(u[0]);
}

INLINE vec power_term(vec *w, const vec *u, vec exponent, const int k)
{
    vec sum = ALL(-0.0);
    if (!k) w[ORDER] = 1.0 / u[0];
    EACH_STAGE(j, 1, k + 1) sum += (((double)j / k * (exponent + 1.0) - 1.0) * u[j]) * w[k - j];
    return w[k] = k ? sum * w[ORDER] : lanes_pow(u[0], exponent);
}
