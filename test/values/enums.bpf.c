enum wide { BASIC = 1, EXTENDED = 1ULL << 40 } wide = EXTENDED;
enum full { EVERY = 0xffffffff } full = EVERY;
enum top { TOP = 0xffffffffffffffffULL } top = TOP;
enum low { LOW = -100000, ABOVE_LOW } low = LOW;
enum deep { DEEP = -(1LL << 40), SHALLOW = 1 } deep = DEEP;
enum mixed { MINUS_ONE = -1, ALL_ONES = 0xffffffff } mixed = ALL_ONES;
enum __attribute__((packed)) small { SMALL = -1 } small = SMALL;
typedef enum { NAMELESS = -5000 } nameless_t;
nameless_t nameless = NAMELESS;

__attribute__((section("tc"))) int nothing(void *skb) { return 0; }
