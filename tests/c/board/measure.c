/* Runs a self-test, and measures each step's stack and time. Compile with -Dn=<name> and
 * -DSELF_TEST='"test_<name>.c"', rename the test's <name>_step to measured_step, and run it with
 * `-icount shift=0`, where an instruction takes 1 ns. */
#include SELF_TEST

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define f(name) JOIN(n, name)

#define PAINT 0xC5C5C5C5u
#define PAINTED 2048 /* words */

/* The board's first timer: control, value and reload. It counts down. */
static volatile uint32_t *const timer = (uint32_t *)0x40000000;
static unsigned long deepest, steps, most;
static double ticks;

void measured_step(f(detector) *d, const f(real) *signals, f(verdict) *verdict) {
    volatile uint32_t *top, *word;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = top - PAINTED; word < top; word++) {
        *word = PAINT;
    }
    const uint32_t before = timer[1];
    f(run)(d, signals, 1, verdict, NULL, NULL);
    const unsigned long taken = before - timer[1];
    for (word = top - PAINTED; *word == PAINT; word++) {
    }
    const unsigned long depth = 4 * (unsigned long)(top - word);
    deepest = depth > deepest ? depth : deepest;
    most = taken > most ? taken : most;
    ticks += taken, steps++;
}

int main(void) {
    timer[1] = timer[2] = 0xFFFFFFFF, timer[0] = 1;
    const int failed = f(self_test)();
    printf("ram=%lu stack=%lu mean=%lu most=%lu\n", (unsigned long)sizeof detector, deepest,
           (unsigned long)(ticks / steps), most);
    return failed != 0 || deepest >= 4 * PAINTED;
}
