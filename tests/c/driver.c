/* Drives a generated detector through its public interface: rows of doubles on standard input, and
 * rows of doubles on standard output. Compile with -Dn=<name>, -DN=<NAME> and -include <name>.h.
 * The arguments are a threshold, the number of samples between restarts from a saved state, the
 * lengths of the details, and the parameters. */
#include <stdio.h>
#include <stdlib.h>

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define f(name) JOIN(n, name)
#define C(name) JOIN(N, name)

#define put(value) fwrite(&(double){value}, sizeof(double), 1, stdout)

static void put_event(const f(event) *event, void *context) {
    const double head[] = {
        1.0, (double)event->start, (double)event->end, event->peak, event->fault, event->leader,
        (double)event->onset, event->magnitude, event->magnitude_std,
        event->unexplained, event->extrapolated,
    };
    fwrite(head, sizeof head, 1, stdout);
    (void)context;
    for (int i = 0; i < C(FAULT_COUNT); i++) {
        put(event->faults[i]);
        put(event->candidates[i]);
    }
#if C(DIAGNOSIS_COUNT)
    for (int i = 0; i < C(DIAGNOSIS_COUNT); i++) {
        for (int fault = 0; fault < C(FAULT_COUNT); fault++) {
            put(event->diagnoses[i] && f(diagnosis_has)(i, fault));
        }
    }
#endif
}

int main(int count, char **arguments) {
    if (count < 3) {
        return 2;
    }
    /* On the heap, where the sanitizer sees the ends and nothing starts at zero. */
    f(detector) *detector = malloc(sizeof *detector);
    void *saved = malloc(C(SAVED_SIZE));
    const long stretch = atol(arguments[2]);
    f(init)(detector);
    int failed = !f(set_threshold)(detector, atof(arguments[1]));
#if C(PARAMETER_COUNT)
    double values[C(PARAMETER_COUNT)];
    for (int i = 0; i < C(PARAMETER_COUNT); i++) {
        values[i] = atof(arguments[count - C(PARAMETER_COUNT) + i]);
    }
    failed |= !f(set_parameters)(detector, values);
#endif
    f(reset)(detector);

    double signals[C(SIGNAL_COUNT)];
    while (!failed && fread(signals, sizeof signals, 1, stdin) == 1) {
        f(verdict) v;
        f(run)(detector, signals, 1, &v, put_event, NULL);
        const double row[] = {
            0.0, v.alarm, v.statistic, v.fault, (double)v.onset, v.magnitude, v.status,
            v.unexplained, v.extrapolated,
        };
        fwrite(row, sizeof row, 1, stdout);
        for (int i = 0; f(detail)(detector, i) != NULL; i++) {
            fwrite(f(detail)(detector, i), sizeof(double), (size_t)atol(arguments[3 + i]), stdout);
        }
        if (f(sample)(detector) % stretch == 0) {
            const size_t size = f(save)(detector, saved, C(SAVED_SIZE));
            f(detector) *next = malloc(sizeof *next);
            failed = f(restore)(next, saved, size) != C(RESTORED);
            free(detector);
            detector = next;
        }
    }
    f(event) event;
    for (int i = 0; !failed && f(open_event)(detector, i, &event); i++) {
        put_event(&event, NULL);
    }
    free(detector);
    free(saved);
    return failed;
}
