/* The CSTR, its PI loops and an unscented filter, written for this one problem. */
#include <math.h>
#include <string.h>

enum { N = 5, POINTS = 2 * N + 1, LOOPS = 3 };
#define EACH(i, count) for (int i = 0; i < (count); i++)

static const double period = 0.01;
static const double nominal[N] = {48, 0.234573, 600, 590.5106, 2116.79};
static const double process_share = 0.0002, initial_share = 0.005;
static const double measurement_share[N] = {0.001, 0.01, 0.01, 0.01, 0.01};

static const struct { int state; double level, step, kp, ki, bias, upper; } loops[LOOPS] = {
    {0, 48, 4, 5, 6, 40, 80},
    {2, 600, 10, 8, 8, 56.6374, 250},
    {4, 2116.79, 100, 0.1, 0.2, 10.6171, 40},
};

/* The sigma points and, last, the plant. They move together, so their arithmetic overlaps. */
typedef double Points[N][POINTS + 1];

static double square(double x) { return x * x; }

static void derivative(Points x, const double *u, Points slope) {
    double arrhenius[POINTS + 1];
    EACH(k, POINTS + 1) arrhenius[k] = exp(-29900 / 1.99 / x[2][k]);
    EACH(k, POINTS + 1) {
        double v = x[0][k], ca = x[1][k], t = x[2][k], tc = x[3][k], p = x[4][k];
        double rate = 7.08e10 * ca * arrhenius[k], cooling = 22500 * (t - tc);
        double heating = (40 * (530 - t) - cooling * (1 / 37.5)) / v + 800 * rate;
        slope[0][k] = 40 - u[0];
        slope[1][k] = 40 * (0.5 - ca) / v - rate;
        slope[2][k] = heating;
        slope[3][k] = u[1] * (1 / 3.85) * (530 - tc) + cooling * (1 / (3.85 * 62.3));
        slope[4][k] = 1.99 / 16 * t * (rate * v - u[2]) + p * heating / t;
    }
}

/* One period, in so many steps of RK4. */
static void advance(Points x, const double *u, int steps) {
    double h = period / steps;
    Points slopes[4], trial;
    EACH(step, steps) {
        derivative(x, u, slopes[0]);
        EACH(stage, 3) {
            double reach = stage < 2 ? h / 2 : h;
            EACH(i, N) EACH(k, POINTS + 1) trial[i][k] = x[i][k] + reach * slopes[stage][i][k];
            derivative(trial, u, slopes[stage + 1]);
        }
        EACH(i, N) EACH(k, POINTS + 1) {
            double middle = slopes[1][i][k] + slopes[2][i][k];
            x[i][k] += h / 6 * (slopes[0][i][k] + 2 * middle + slopes[3][i][k]);
        }
    }
}

static void cholesky(double matrix[N][N], double lower[N][N]) {
    memset(lower, 0, sizeof(double[N][N]));
    EACH(i, N) EACH(j, i + 1) {
        double rest = matrix[i][j];
        EACH(k, j) rest -= lower[i][k] * lower[j][k];
        lower[i][j] = i == j ? sqrt(rest) : rest / lower[j][j];
    }
}

/* With alpha = 1, beta = 2 and kappa = 0, the centre weighs 0 in the mean and 2 in the spread. */
static void predict(double *plant, double *mean, double cov[N][N], const double *u, int steps) {
    double lower[N][N];
    Points x;
    cholesky(cov, lower);
    EACH(i, N) {
        x[i][0] = mean[i];
        x[i][POINTS] = plant[i];
        EACH(j, N) {
            x[i][1 + j] = mean[i] + sqrt(N) * lower[i][j];
            x[i][1 + N + j] = mean[i] - sqrt(N) * lower[i][j];
        }
    }
    advance(x, u, steps);
    EACH(i, N) {
        plant[i] = x[i][POINTS];
        mean[i] = 0;
        EACH(k, 2 * N) mean[i] += x[i][1 + k] * (0.5 / N);
        EACH(k, POINTS) x[i][k] -= mean[i];
    }
    EACH(i, N) EACH(j, i + 1) {
        double sum = 0;
        EACH(k, 2 * N) sum += x[i][1 + k] * x[j][1 + k];
        cov[i][j] = cov[j][i] = sum * (0.5 / N) + 2 * x[i][0] * x[j][0];
    }
    EACH(i, N) cov[i][i] += square(process_share * nominal[i]);
}

/* Each sensor reads one state, so the unscented update is Kalman's, one reading at a time. */
static void correct(double *mean, double cov[N][N], const double *y) {
    EACH(k, N) {
        double row[N], innovation = y[k] - mean[k];
        double precision = 1 / (cov[k][k] + square(measurement_share[k] * nominal[k]));
        memcpy(row, cov[k], sizeof row);
        EACH(i, N) {
            mean[i] += precision * row[i] * innovation;
            EACH(j, N) cov[i][j] -= precision * row[i] * row[j];
        }
    }
}

static void control(int sample, const double *x, double *integral, double *u) {
    int raised = 500 <= sample && sample < 1000;
    EACH(i, LOOPS) {
        double error = x[loops[i].state] - loops[i].level - raised * loops[i].step;
        double flow = loops[i].bias + loops[i].kp * error + loops[i].ki * integral[i];
        if (error > 0 ? flow < loops[i].upper : flow > 0) integral[i] += period * error;
        u[i] = fmin(fmax(flow, 0), loops[i].upper);
    }
}

void run(int samples, int steps, double process[][N], double noise[][N], double estimates[][N]) {
    double x[N], y[N], mean[N], cov[N][N] = {{0}}, integral[LOOPS] = {0}, u[LOOPS];
    EACH(i, N) {
        x[i] = mean[i] = nominal[i];
        cov[i][i] = square(initial_share * nominal[i]);
    }
    EACH(sample, samples) {
        if (sample) predict(x, mean, cov, u, steps);
        EACH(i, N) {
            x[i] += process[sample][i];
            y[i] = x[i] + noise[sample][i];
        }
        correct(mean, cov, y);
        control(sample, x, integral, u);
        memcpy(estimates[sample], mean, sizeof mean);
    }
}
