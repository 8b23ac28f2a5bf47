// Running a loaded program, and asking the verifier about a few instructions.
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <optional>

#include "addon.h"

namespace {

// A part of the caller's buffer. A size of zero means that there is none.
struct Span {
  uint32_t offset;
  uint32_t size;
};

// The start of the buffer given to testRun(). One argument for everything keeps the call cheap.
struct RunHeader {
  int32_t fd;
  uint32_t repeat;
  uint32_t retval;
  uint32_t duration;
  Span dataIn, dataOut, contextIn, contextOut;
};

uint64_t AddressOf(Napi::Env env, Bytes buffer, Span span) {
  if (span.size == 0) return 0;
  if (uint64_t{span.offset} + span.size > buffer.size) throw Napi::RangeError::New(env, "A span leaves the buffer");
  return reinterpret_cast<uintptr_t>(buffer.data + span.offset);
}

Napi::Value TestRun(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  Bytes buffer = ToBytes(info[0], sizeof(RunHeader));
  RunHeader header;
  memcpy(&header, buffer.data, sizeof(header));
  if (!State::Of(env).programs.count(header.fd)) throw Napi::Error::New(env, "Not an open program");

  bpf_attr attr;
  memset(&attr, 0, sizeof(attr.test));
  attr.test.prog_fd = header.fd;
  attr.test.repeat = header.repeat;
  attr.test.data_in = AddressOf(env, buffer, header.dataIn);
  attr.test.data_size_in = header.dataIn.size;
  attr.test.data_out = AddressOf(env, buffer, header.dataOut);
  attr.test.data_size_out = header.dataOut.size;
  attr.test.ctx_in = AddressOf(env, buffer, header.contextIn);
  attr.test.ctx_size_in = header.contextIn.size;
  attr.test.ctx_out = AddressOf(env, buffer, header.contextOut);
  attr.test.ctx_size_out = header.contextOut.size;

  std::optional<SignalsBlocked> blocked;
  if (header.repeat > 1) blocked.emplace();
  int error = syscall(__NR_bpf, BPF_PROG_TEST_RUN, &attr, sizeof(attr.test)) < 0 ? errno : 0;

  header.retval = attr.test.retval;
  header.duration = attr.test.duration;
  header.dataOut.size = attr.test.data_size_out;
  header.contextOut.size = attr.test.ctx_size_out;
  memcpy(buffer.data, &header, sizeof(header));
  return Napi::Number::New(env, error);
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

Napi::Value ProgramId(const Napi::CallbackInfo& info) {
  int fd = *Find(State::Of(info.Env()).programs, info[0], "program");
  bpf_prog_info program = {};
  uint32_t size = sizeof(program);
  if (bpf_obj_get_info_by_fd(fd, &program, &size)) throw Napi::Error::New(info.Env(), strerror(errno));
  return Napi::Number::New(info.Env(), program.id);
}

}  // namespace

void ExportPrograms(Napi::Env env, Napi::Object exports) {
  exports["testRun"] = Napi::Function::New<TestRun>(env);
  exports["tryProgram"] = Napi::Function::New<TryProgram>(env);
  exports["programId"] = Napi::Function::New<ProgramId>(env);
}
