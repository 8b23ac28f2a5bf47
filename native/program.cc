// Running a loaded program, and asking the verifier about a few instructions.
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <cstring>
#include <memory>

#include "addon.h"

namespace {

// A part of the caller's buffer. A size of zero means that there is none.
struct Span {
  uint32_t offset;
  uint32_t size;
};

// What JavaScript reads and writes at the start of the buffer given to runnerOn().
struct RunHeader {
  int32_t fd;
  uint32_t repeat;
  uint32_t retval;
  uint32_t duration;
  Span dataIn, dataOut, contextIn, contextOut;
};

// A system call can empty the TLB, and then each page that a run touches costs a page walk. So the kernel's argument
// is built here, on one page with a small packet and its context.
struct RunStart {
  RunHeader header;
  uint8_t attr[144];
};
static_assert(sizeof(bpf_attr::test) <= sizeof(RunStart::attr));

#define RARELY(condition) __builtin_expect(!!(condition), 0)

[[gnu::always_inline]] inline int TestRun(uint8_t* attr) {
#ifdef __x86_64__
  long result = __NR_bpf;
  asm volatile("syscall"
               : "+a"(result)
               : "D"(long{BPF_PROG_TEST_RUN}), "S"(attr), "d"(sizeof(bpf_attr::test))
               : "rcx", "r11", "memory");
  return -result;
#else
  return syscall(__NR_bpf, BPF_PROG_TEST_RUN, attr, sizeof(bpf_attr::test)) < 0 ? errno : 0;
#endif
}

[[gnu::cold]] int RepeatedTestRun(uint8_t* attr) {
  SignalsBlocked blocked;
  return TestRun(attr);
}

struct Runner {
  State& state;
  Bytes buffer;

  bool Holds(Span span) const { return uint64_t{span.offset} + span.size <= buffer.size; }
  uint64_t AddressOf(Span span) const { return (span.size != 0) * reinterpret_cast<uintptr_t>(buffer.data + span.offset); }
};

// Each call of Node-API costs several percent of a whole run, so this makes only one, without node-addon-api.
napi_value Run(napi_env env, napi_callback_info info) {
  void* data;
  napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &data);
  const Runner& runner = *static_cast<Runner*>(data);
  RunHeader header;
  memcpy(&header, runner.buffer.data, sizeof(header));
  State& state = runner.state;
  if (RARELY(header.fd != state.lastRun)) {
    if (!state.programs.count(header.fd)) return napi_throw_error(env, nullptr, "Not an open program"), nullptr;
    state.lastRun = header.fd;
  }
  if (RARELY(!runner.Holds(header.dataIn) || !runner.Holds(header.dataOut) || !runner.Holds(header.contextIn) ||
             !runner.Holds(header.contextOut))) {
    return napi_throw_range_error(env, nullptr, "A span leaves the buffer"), nullptr;
  }

  bpf_attr attr;
  memset(&attr, 0, sizeof(attr.test));
  attr.test.prog_fd = header.fd;
  attr.test.repeat = header.repeat;
  attr.test.data_in = runner.AddressOf(header.dataIn);
  attr.test.data_size_in = header.dataIn.size;
  attr.test.data_out = runner.AddressOf(header.dataOut);
  attr.test.data_size_out = header.dataOut.size;
  attr.test.ctx_in = runner.AddressOf(header.contextIn);
  attr.test.ctx_size_in = header.contextIn.size;
  attr.test.ctx_out = runner.AddressOf(header.contextOut);
  attr.test.ctx_size_out = header.contextOut.size;

  uint8_t* placed = runner.buffer.data + offsetof(RunStart, attr);
  memcpy(placed, &attr, sizeof(attr.test));
  int error = RARELY(header.repeat > 1) ? RepeatedTestRun(placed) : TestRun(placed);
  memcpy(&attr, placed, sizeof(attr.test));

  header.retval = attr.test.retval;
  header.duration = attr.test.duration;
  header.dataOut.size = attr.test.data_size_out;
  header.contextOut.size = attr.test.ctx_size_out;
  memcpy(runner.buffer.data, &header, sizeof(header));
  napi_value result = nullptr;
  if (RARELY(error)) napi_create_int32(env, error, &result);
  return result;
}

Napi::Value RunnerOn(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto runner = std::make_unique<Runner>(Runner{State::Of(env), ToBytes(info[0], sizeof(RunStart))});
  napi_value made;
  if (napi_create_function(env, "run", NAPI_AUTO_LENGTH, Run, runner.get(), &made) != napi_ok) throw Napi::Error::New(env);
  Napi::Function function(env, made);
  // The function keeps the buffer alive.
  function.DefineProperty(Napi::PropertyDescriptor::Value("buffer", info[0]));
  function.AddFinalizer([](Napi::Env, Runner* ended) { delete ended; }, runner.get());
  runner.release();
  return function;
}

Napi::Value TryProgram(const Napi::CallbackInfo& info) {
  auto type = static_cast<bpf_prog_type>(ToUint32(info[0]));
  bpf_prog_load_opts options = {};
  options.sz = sizeof(options);
  options.expected_attach_type = static_cast<bpf_attach_type>(ToUint32(info[1]));
  options.prog_flags = ToUint32(info[2]);
  Bytes code = ToBytes(info[3], sizeof(bpf_insn));

  LibbpfMessages silence;
  SignalsBlocked blocked;
  int fd = bpf_prog_load(type, nullptr, "GPL", reinterpret_cast<bpf_insn*>(code.data), code.size / sizeof(bpf_insn),
                         &options);
  if (fd >= 0) close(fd);
  return Napi::Number::New(info.Env(), fd < 0 ? -fd : 0);
}

template <__u32 bpf_prog_info::*field>
Napi::Value ProgramInfo(const Napi::CallbackInfo& info) {
  int fd = *Find(State::Of(info.Env()).programs, info[0], "program");
  bpf_prog_info program = {};
  uint32_t size = sizeof(program);
  if (bpf_obj_get_info_by_fd(fd, &program, &size)) throw Napi::Error::New(info.Env(), strerror(errno));
  return Napi::Number::New(info.Env(), program.*field);
}

thread_local cpu_set_t allowedCpus;

Napi::Value HoldCpu(const Napi::CallbackInfo& info) {
  cpu_set_t one;
  CPU_ZERO(&one);
  int cpu = sched_getcpu();
  if (cpu >= 0) CPU_SET(cpu, &one);
  bool failed = sched_getaffinity(0, sizeof(allowedCpus), &allowedCpus) || sched_setaffinity(0, sizeof(one), &one);
  return Napi::Number::New(info.Env(), failed ? errno : 0);
}

void ReleaseCpu(const Napi::CallbackInfo&) { sched_setaffinity(0, sizeof(allowedCpus), &allowedCpus); }

}  // namespace

void ExportPrograms(Napi::Env env, Napi::Object exports) {
  exports["runnerOn"] = Napi::Function::New<RunnerOn>(env);
  exports["tryProgram"] = Napi::Function::New<TryProgram>(env);
  exports["holdCpu"] = Napi::Function::New<HoldCpu>(env);
  exports["releaseCpu"] = Napi::Function::New<ReleaseCpu>(env);
  exports["programId"] = Napi::Function::New<ProgramInfo<&bpf_prog_info::id>>(env);
  exports["programSize"] = Napi::Function::New<ProgramInfo<&bpf_prog_info::xlated_prog_len>>(env);
}
