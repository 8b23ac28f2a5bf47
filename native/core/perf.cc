// The perf events that bpf_perf_event_output() writes to.
#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <cerrno>

#include "session.h"

// PERF_FORMAT_LOST, which the headers of kernels before 6.0 lack.
constexpr uint64_t kFormatLost = 1 << 4;

void OpenPerfEvent(Session& session, Reader& in, Writer& out) {
  uint32_t cpu = in.Word(), countLost = in.Word();
  in.End();
  perf_event_attr attr = {};
  attr.size = sizeof(attr);
  attr.type = PERF_TYPE_SOFTWARE;
  attr.config = PERF_COUNT_SW_BPF_OUTPUT;
  attr.sample_type = PERF_SAMPLE_TIME | PERF_SAMPLE_RAW;
  attr.sample_period = 1;
  attr.use_clockid = 1;
  attr.clockid = CLOCK_MONOTONIC;
  attr.read_format = countLost ? kFormatLost : 0;
  int fd = syscall(__NR_perf_event_open, &attr, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);
  out.Word(fd < 0 ? errno : 0);
  if (fd < 0) return;
  session.ownFds.insert(fd);
  session.perfEvents.insert(fd);
  out.Word(fd);
}

void LostSamples(Session& session, Reader& in, Writer& out) {
  int fd = *Find(session.perfEvents, in.Word(), "perf event");
  in.End();
  struct {
    uint64_t value, lost;
  } counts = {};
  if (read(fd, &counts, sizeof(counts)) < 0) throw Refusal(strerror(errno));
  out.Wide(counts.lost);
}
