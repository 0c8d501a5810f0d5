/* The detector of specs/gas_pipeline.yaml, written by hand: the statistic alone.
 * It uses the covariance form, and has no missing data, events or diagnosis. */
#include <stdint.h>
#include <string.h>

#define WINDOW 160

typedef double Lanes[WINDOW] __attribute__((aligned(64)));

/* A lane that has not begun has the onset 0, which is a hypothesis of the window too. */
static Lanes flow[3], drop[3], d[3], c[6];

static inline double inverse(double pivot, double whole) {
    return pivot > 1e-10 * whole + 1e-80 ? 1.0 / pivot : 0.0;
}

void run(const double *restrict rows, long count, double *restrict statistics) {
    double x0 = 0, x1 = 0, p00 = 25, p01 = 0, p11 = 25;
    memset(flow, 0, sizeof flow), memset(drop, 0, sizeof drop);
    memset(d, 0, sizeof d), memset(c, 0, sizeof c);

    for (long k = 0, newest = 0; k < count; k++, rows += 3) {
        const double u = rows[0], p = rows[1], h = 0.2 * p, f = 0.8 + 0.05 * p;
        const double m0 = p00 + h * p01, m1 = p01 + h * p11;
        const double weight = 1.0 / (m0 + h * m1 + 0.01), scale = __builtin_sqrt(weight);
        const double k0 = m0 * weight, k1 = m1 * weight, residual = rows[2] - x0 - h * x1;
        const double e = residual * scale, sh = scale * h, up = u * p;
        const double g0 = f * k0 + 0.1 * k1, g1 = 0.7 * k1 - 0.1 * k0;
        const double a00 = f - g0, a01 = 0.1 - g0 * h, a10 = -0.1 - g1, a11 = 0.7 - g1 * h;

        const double z0 = x0 + k0 * residual, z1 = x1 + k1 * residual;
        x0 = f * z0 + 0.1 * z1 + (0.2 + 0.04 * p) * u;
        x1 = 0.7 * z1 - 0.1 * z0 + 0.1 * u;
        const double q00 = p00 - k0 * m0, q01 = p01 - k0 * m1, q11 = p11 - k1 * m1;
        const double r00 = f * q00 + 0.1 * q01, r01 = f * q01 + 0.1 * q11;
        p00 = f * r00 + 0.1 * r01 + 1e-4;
        p01 = 0.7 * r01 - 0.1 * r00;
        p11 = 0.01 * q00 - 0.14 * q01 + 0.49 * q11 + 1e-4;

        for (int i = 0; i < 3; i++) flow[i][newest] = drop[i][newest] = d[i][newest] = 0;
        for (int i = 0; i < 6; i++) c[i][newest] = 0;
        newest = newest + 1 == WINDOW ? 0 : newest + 1;

        int64_t best = 0;
        for (int j = 0; j < WINDOW; j++) {
            const double f0 = flow[0][j], f1 = flow[1][j], f2 = flow[2][j];
            const double w0 = drop[0][j], w1 = drop[1][j], w2 = drop[2][j];
            const double s0 = scale * f0 + sh * w0, s1 = scale * f1 + sh * w1;
            const double s2 = scale * f2 + (sh * w2 + scale);
            flow[0][j] = a00 * f0 + (a01 * w0 + u), drop[0][j] = a10 * f0 + a11 * w0;
            flow[1][j] = a00 * f1 + (a01 * w1 + up), drop[1][j] = a10 * f1 + a11 * w1;
            flow[2][j] = a00 * f2 + (a01 * w2 - g0), drop[2][j] = a10 * f2 + (a11 * w2 - g1);

            const double d0 = d[0][j] += s0 * e, d1 = d[1][j] += s1 * e, d2 = d[2][j] += s2 * e;
            const double c00 = c[0][j] += s0 * s0, c10 = c[1][j] += s1 * s0;
            const double c11 = c[2][j] += s1 * s1, c20 = c[3][j] += s2 * s0;
            const double c21 = c[4][j] += s2 * s1, c22 = c[5][j] += s2 * s2;

            const double i0 = inverse(c00, 0), l10 = c10 * i0, l20 = c20 * i0;
            const double i1 = inverse(c11 - l10 * c10, c11), b21 = c21 - l20 * c10, l21 = b21 * i1;
            const double i2 = inverse(c22 - l20 * c20 - l21 * b21, c22);
            const double e1 = d1 - l10 * d0, e2 = d2 - l20 * d0 - l21 * e1;
            const double statistic = d0 * d0 * i0 + e1 * e1 * i1 + e2 * e2 * i2;
            int64_t bits;
            memcpy(&bits, &statistic, sizeof bits);
            best = bits > best ? bits : best;
        }
        memcpy(&statistics[k], &best, sizeof best);
    }
}
