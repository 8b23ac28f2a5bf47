/* Names and shapes that TypeScript has no use for, or a use of its own. */
#include <stdbool.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

struct class { int new, constructor, __proto__; };
struct Description { __u8 delete[2]; };
struct uint8Array { int x; };
struct a_b { int one; };
struct aB { int two; };
struct node { struct node *next; struct { int x; } inner; };
struct nothing {};
struct _1st { __u32 on : 1; __u64 narrow : 20, wide : 60; };
typedef struct { int x; } point_t;
typedef enum { null, undefined } typeof_t;
enum unused { LONELY = 7 };

struct class function;
struct Description export;
struct uint8Array bytes;
struct a_b first;
struct aB second;
struct node list;
struct { struct nothing none; int some; } anonymous;
struct _1st bits;
point_t points[2];
typeof_t in;
int $dollar, größe;

static int new(int this, struct class *class, int class_, const char *var) { return this; }
static point_t by_value(point_t yield) { return yield; }

struct kernel_thing;
extern int bpf_imaginary(struct kernel_thing *thing, __u32 flags) __ksym __weak;

SEC("tc") int await(struct __sk_buff *skb)
{
	static volatile int count;

	return bpf_imaginary(0, count++);
}

SEC("syscall") int with(point_t *point) { return point->x; }
SEC("nowhere") int unplaced(void *ctx) { return 0; }
