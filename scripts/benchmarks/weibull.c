/* The practical limit: a Weibull-only fit with vectorised exp and log. Built by the benchmark alone. */
#include <math.h>

/* Newton's method on the profile likelihood of the shape.
   Each row of `out` gets coef, sigma, and the three entries of the covariance of (coef, log sigma). */
void fit_weibull(long samples, long n, const double *time, const unsigned char *event, double *out) {
#pragma omp parallel for schedule(static)
    for (long s = 0; s < samples; s++) {
        const double *t = time + s * n;
        const unsigned char *d = event + s * n;
        double y[n], failed[n], m = 0, mean = 0, square = 0;
        for (long i = 0; i < n; i++) failed[i] = d[i];
        for (long i = 0; i < n; i++) y[i] = log(t[i]);
        for (long i = 0; i < n; i++) m += failed[i], mean += failed[i] * y[i];
        mean /= m;
        for (long i = 0; i < n; i++) y[i] -= mean, square += failed[i] * y[i] * y[i];

        double shape = 1.1 / sqrt(square / m), s0 = 1, first = 0, spread = 0, step = 0;
        for (int round = 0; round < 50; round++) {
            double s1 = 0, s2 = 0;
            s0 = 0;
            for (long i = 0; i < n; i++) {
                double e = exp(shape * y[i]);
                s0 += e, s1 += e * y[i], s2 += e * y[i] * y[i];
            }
            first = s1 / s0, spread = s2 / s0 - first * first;
            step = (1 / shape - first) / (1 / (shape * shape) + spread);
            if (fabs(step) < 1e-9 * shape) break;
            shape = fmax(shape + step, shape / 4);
        }
        double offset = log(s0 / m) / shape, lever = first - offset;
        double variance = 1 / (m * (1 + shape * shape * spread));
        double *o = out + 5 * s;
        o[0] = mean + offset, o[1] = 1 / shape;
        o[2] = 1 / (m * shape * shape) + lever * lever * variance, o[3] = -lever * variance, o[4] = variance;
    }
}
