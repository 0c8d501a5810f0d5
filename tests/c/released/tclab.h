/* The header that fdigen 0.2.0 gave for specs/tclab.yaml, without its opening comment. Never edit it. */
#ifndef TCLAB_H
#define TCLAB_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TCLAB_SAMPLE_TIME 1.0
#define TCLAB_THRESHOLD 90.0 /* the default */
#define TCLAB_SIGNAL_COUNT 4
#define TCLAB_FAULT_COUNT 4
#define TCLAB_EVENTS_KEPT 32
#define TCLAB_SAVED_SIZE 20560 /* the most bytes that a saved state takes */

/* Each signal's place in a sample. Give NAN for one that is missing. */
enum {
    TCLAB_SIGNAL_Q1 = 0, /* input */
    TCLAB_SIGNAL_Q2 = 1, /* input */
    TCLAB_SIGNAL_T1 = 2, /* output */
    TCLAB_SIGNAL_T2 = 3 /* output */
};

/* Each fault's index. */
enum {
    TCLAB_FAULT_HEATER1 = 0,
    TCLAB_FAULT_HEATER2 = 1,
    TCLAB_FAULT_SENSOR1 = 2,
    TCLAB_FAULT_SENSOR2 = 3
};

/* What was unusual about a sample: the bits of a verdict's status. */
enum {
    TCLAB_STATUS_OK = 0,
    TCLAB_STATUS_MISSING = 1, /* a signal was NaN or infinite */
    TCLAB_STATUS_OUT_OF_RANGE = 2, /* a scheduling signal left its range */
    TCLAB_STATUS_WARMING_UP = 4, /* the detector is waiting for signals that it needs to start */
    TCLAB_STATUS_NOT_TESTED = 8, /* this sample, or an output that was there, could not be tested */
    TCLAB_STATUS_NUMERICAL = 16 /* the numbers broke down, and the detector starts again */
};

/* The arrays that tclab_detail gives, and their lengths. */
enum {
    TCLAB_DETAIL_MAGNITUDE_STD = 0, /* the magnitude's standard error */
    TCLAB_DETAIL_LEADER = 1, /* the likeliest fault at an alarm, named or not */
    TCLAB_DETAIL_ACTIVE = 2, /* 1 for each fault that is named */
    TCLAB_DETAIL_MAGNITUDES = 3, /* the named faults' sizes */
    TCLAB_DETAIL_RESIDUAL = 4, /* measured minus predicted */
    TCLAB_DETAIL_WHITENED = 5, /* the same, white and of variance 1 */
    TCLAB_DETAIL_STATE = 6, /* the estimate: H1, H2, S1, S2, d1, d2 */
    TCLAB_DETAIL_TESTS = 7, /* each test's own statistic */
    TCLAB_DETAIL_CANDIDATES = 8 /* 1 for each fault that could explain an alarm */
};
#define TCLAB_DETAIL_MAGNITUDE_STD_COUNT 1
#define TCLAB_DETAIL_LEADER_COUNT 1
#define TCLAB_DETAIL_ACTIVE_COUNT 4
#define TCLAB_DETAIL_MAGNITUDES_COUNT 4
#define TCLAB_DETAIL_RESIDUAL_COUNT 2
#define TCLAB_DETAIL_WHITENED_COUNT 2
#define TCLAB_DETAIL_STATE_COUNT 6
#define TCLAB_DETAIL_TESTS_COUNT 4
#define TCLAB_DETAIL_CANDIDATES_COUNT 4

/* All that a detector remembers. Its members are private. It holds no pointer, so it can be copied
 * by assignment. Give each thread its own. */
typedef struct {
    double memory[2855 + 7];
    int64_t lost_events;
    int skipped;
    bool has_own_threshold;
} tclab_detector;

/* The decision at one sample. While the candidates are too close to tell apart, `fault` is -1, and
 * `onset` and `magnitude` are the likeliest one's. */
typedef struct {
    bool alarm;
    double statistic; /* 0 if the sample was not tested */
    int fault;        /* an index, or -1 */
    int64_t onset;    /* the sample at which the fault began, or -1 */
    double magnitude; /* the fault's size, or NAN */
    int status;
} tclab_verdict;

/* One episode of alarms, and its diagnosis. */
typedef struct {
    int64_t start; /* the first sample with an alarm */
    int64_t end;   /* the sample after the last, or -1 while the event is open */
    double peak;   /* the largest statistic */
    int fault;     /* the fault that is named, or -1 */
    int leader;    /* the likeliest fault, named or not */
    int64_t onset;
    double magnitude;
    double magnitude_std;
    bool faults[TCLAB_FAULT_COUNT];     /* every fault that is named */
    bool candidates[TCLAB_FAULT_COUNT]; /* what could explain the alarms */
} tclab_event;

typedef void tclab_event_handler(const tclab_event *event, void *context);

typedef enum {
    TCLAB_RESTORED,
    TCLAB_DAMAGED,      /* no saved state, cut short, or changed since it was saved */
    TCLAB_NEWER_FORMAT, /* saved by code from a later fdigen */
    TCLAB_OTHER_MODEL   /* saved for another model, or other detector settings */
} tclab_outcome;

/* Makes a new detector. Call this, or tclab_restore, before anything else. */
void tclab_init(tclab_detector *detector);

/* Forgets everything but the threshold. */
void tclab_reset(tclab_detector *detector);

/* Tests one sample. `verdict` may be NULL. */
void tclab_step(tclab_detector *detector, const double *signals, tclab_verdict *verdict);

/* Tests `count` samples that lie one after another in `rows`, with the results of so many steps.
 * `verdicts` has room for them, or is NULL. Each event that ends goes to `handler`, with `context`;
 * if `handler` is NULL, it waits for tclab_next_event. */
void tclab_run(tclab_detector *detector, const double *rows, size_t count,
    tclab_verdict *verdicts, tclab_event_handler *handler, void *context);

/* Takes the oldest event that has ended, and returns false if there is none. */
bool tclab_next_event(tclab_detector *detector, tclab_event *event);

/* How many events were dropped since the last reset, because 32 later ones were waiting. */
int64_t tclab_lost_events(const tclab_detector *detector);

/* Copies an event that is still open. Count `index` up from 0 until this returns false. */
bool tclab_open_event(const tclab_detector *detector, int index, tclab_event *event);

/* One of the last sample's details, or NULL if there is no such array. The next step changes it. */
const double *tclab_detail(const tclab_detector *detector, int detail);

/* How many samples have come since the last reset. */
int64_t tclab_sample(const tclab_detector *detector);

double tclab_threshold(const tclab_detector *detector);

/* Returns false, and changes nothing, unless `threshold` is a number from 0 up. */
bool tclab_set_threshold(tclab_detector *detector, double threshold);

/* Writes the state as bytes that mean the same on every processor. Returns how many, or 0 if `size`
 * is too small. TCLAB_SAVED_SIZE is always enough. */
size_t tclab_save(const tclab_detector *detector, void *saved, size_t size);

/* Carries on from a saved state, which lies at the start of `size` bytes. Unless this returns
 * TCLAB_RESTORED, the detector is as it was. */
tclab_outcome tclab_restore(tclab_detector *detector, const void *saved, size_t size);

/* The spec's names, in UTF-8. An index that is out of range, such as -1, gives "". */
const char *tclab_signal_name(int signal);
const char *tclab_fault_name(int fault);

#ifdef __cplusplus
}
#endif

#endif
