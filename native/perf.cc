// The perf events that bpf_perf_event_output() writes to.
#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "addon.h"

namespace {

// PERF_FORMAT_LOST, which the headers of kernels before 6.0 lack.
constexpr uint64_t kFormatLost = 1 << 4;

Napi::Value OpenPerfEvent(const Napi::CallbackInfo& info) {
  perf_event_attr attr = {};
  attr.size = sizeof(attr);
  attr.type = PERF_TYPE_SOFTWARE;
  attr.config = PERF_COUNT_SW_BPF_OUTPUT;
  attr.sample_type = PERF_SAMPLE_TIME | PERF_SAMPLE_RAW;
  attr.sample_period = 1;
  attr.use_clockid = 1;
  attr.clockid = CLOCK_MONOTONIC;
  attr.read_format = info[1].ToBoolean() ? kFormatLost : 0;
  int fd = syscall(__NR_perf_event_open, &attr, -1, ToUint32(info[0]), -1, PERF_FLAG_FD_CLOEXEC);
  if (fd < 0) return Napi::Number::New(info.Env(), -errno);
  State& state = State::Of(info.Env());
  state.ownFds.insert(fd);
  state.perfEvents.insert(fd);
  return Napi::Number::New(info.Env(), fd);
}

Napi::Value LostSamples(const Napi::CallbackInfo& info) {
  int fd = *Find(State::Of(info.Env()).perfEvents, info[0], "perf event");
  struct {
    uint64_t value, lost;
  } counts = {};
  if (read(fd, &counts, sizeof(counts)) < 0) throw Napi::Error::New(info.Env(), strerror(errno));
  return Napi::Number::New(info.Env(), counts.lost);
}

}  // namespace

void ExportPerfEvents(Napi::Env env, Napi::Object exports) {
  exports["openPerfEvent"] = Napi::Function::New<OpenPerfEvent>(env);
  exports["lostSamples"] = Napi::Function::New<LostSamples>(env);
}
