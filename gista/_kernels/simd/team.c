/* How many threads a parallel region should wake.
 *
 * OpenMP's threads spin while they wait for each other. When other programs keep one of them off
 * its processor, each region can last a whole time slice, and one thread alone is far faster.
 * Callers cut their work by the threads that they were given, so the answer changes no bits. */
#include "loops.h"

#if defined(_OPENMP) && !defined(_WIN32)
#include <omp.h>
#include <sys/resource.h>

/* In seconds. A pause doubles for as long as the machine stays busy. */
static const double SHORTEST_WINDOW = 0.006, LONGEST_WINDOW = 0.1;
static const double FIRST_PAUSE = 0.03, LONGEST_PAUSE = 1.0;
static const double PREEMPTIONS_PER_SECOND = 60; /* a time slice is a few milliseconds */

/* Each calling thread keeps its own record, so there is no race, and no lock for a fork to break. */
static _Thread_local struct {
    double began, cpu; /* of the current window */
    long preemptions;
    double until, pause, last_busy; /* `most` holds until then */
    int most, used;
} load;

static void review(double now) {
    struct rusage usage;
    if (getrusage(RUSAGE_SELF, &usage)) return;
    const double cpu = usage.ru_utime.tv_sec + usage.ru_stime.tv_sec +
                       1e-6 * (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
    const double span = now - load.began, cores = (cpu - load.cpu) / span;
    const long preemptions = usage.ru_nivcsw - load.preemptions;
    const int crowded = span < LONGEST_WINDOW && preemptions > 1 &&
                        preemptions > PREEMPTIONS_PER_SECOND * span && cores < load.used - 0.25;
    if (crowded && load.used > 1) {
        load.pause = now - load.last_busy < load.pause + 0.5 ? 4 * load.pause : FIRST_PAUSE;
        if (load.pause > LONGEST_PAUSE) load.pause = LONGEST_PAUSE;
        load.most = cores < 1.8 ? 1 : (int)(cores + 0.2);
        load.until = now + load.pause;
        load.last_busy = now;
    } else if (crowded && load.until < now + load.pause) {
        load.until = now + load.pause; /* even one thread is kept waiting */
        load.last_busy = now;
    }
    load.began = now;
    load.cpu = cpu;
    load.preemptions = usage.ru_nivcsw;
    load.used = 1;
}

int team_size(int wanted) {
    if (wanted <= 1) return 1;
    const double now = omp_get_wtime();
    if (now - load.began > SHORTEST_WINDOW) review(now);
    const int most = load.most, size = now < load.until && 0 < most && most < wanted ? most : wanted;
    if (size > load.used) load.used = size;
    return size;
}
#else
int team_size(int wanted) { return wanted; }
#endif
