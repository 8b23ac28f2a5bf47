// Running a loaded program, and asking the verifier about a few instructions.
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <cerrno>
#include <optional>

#include "session.h"

namespace {

// Far more than any kernel takes as a packet or a context.
constexpr uint32_t kLargestSpan = 1 << 20;

uint64_t AddressOf(Span span) { return span.size ? reinterpret_cast<uintptr_t>(span.data) : 0; }

// One call of the kernel. libbpf's wrapper would add a check of its options to each.
int CallKernel(const TestRun& run, bpf_attr& attr) {
  memset(&attr, 0, sizeof(attr.test));
  attr.test.prog_fd = run.fd;
  attr.test.repeat = run.repeat;
  attr.test.data_in = AddressOf(run.dataIn);
  attr.test.data_size_in = run.dataIn.size;
  attr.test.data_out = AddressOf(run.dataOut);
  attr.test.data_size_out = run.dataOut.size;
  attr.test.ctx_in = AddressOf(run.contextIn);
  attr.test.ctx_size_in = run.contextIn.size;
  attr.test.ctx_out = AddressOf(run.contextOut);
  attr.test.ctx_size_out = run.contextOut.size;
  std::optional<SignalsBlocked> blocked;
  if (run.repeat > 1) blocked.emplace();
  return syscall(__NR_bpf, BPF_PROG_TEST_RUN, &attr, sizeof(attr.test)) < 0 ? errno : 0;
}

void TakeResults(TestRun& run, const bpf_attr& attr) {
  run.retval = attr.test.retval;
  run.duration = attr.test.duration;
  run.dataOut.size = attr.test.data_size_out;
  run.contextOut.size = attr.test.ctx_size_out;
}

// A run whose input came in a request, and whose output goes back in the reply.
class RequestedRun {
 public:
  RequestedRun(Session& session, Reader& in) {
    run = {in.Word(), in.Word(), in.Word(), in.Word(), in.Word(), {}, {}, {}, {}, 0, 0};
    data_ = in.Block();
    context_ = in.Block();
    dataRoom_ = in.Word();
    contextRoom_ = in.Word();
    in.End();
    if (std::max<size_t>({data_.size, context_.size, dataRoom_, contextRoom_}) > kLargestSpan) {
      throw Refusal("The run is too large");
    }
    // The kernel writes the packet back over the one that it was given.
    size_t dataSize = std::max<size_t>(data_.size, dataRoom_);
    uint8_t* memory = session.scratch.AtLeast(context_.size + contextRoom_ + dataSize);
    run.contextIn = {memory, static_cast<uint32_t>(context_.size)};
    run.contextOut = {memory + context_.size, contextRoom_};
    run.dataIn = {memory + context_.size + contextRoom_, static_cast<uint32_t>(data_.size)};
    run.dataOut = {run.dataIn.data, dataRoom_};
    memset(run.contextOut.data, 0, contextRoom_);
    PutInput();
  }

  void PutInput() const {
    memcpy(run.dataIn.data, data_.data, data_.size);
    memcpy(run.contextIn.data, context_.data, context_.size);
  }

  void WriteTo(Writer& out, int error) const {
    out.Word(error);
    out.Word(run.retval);
    out.Word(run.duration);
    out.Word(run.dataOut.size);
    out.Word(run.contextOut.size);
    bool ran = error == 0 || error == ENOSPC;
    out.Block(run.dataOut.data, ran ? std::min(run.dataOut.size, dataRoom_) : 0);
    out.Block(run.contextOut.data, ran ? std::min(run.contextOut.size, contextRoom_) : 0);
    // Some types of program change their context in place.
    out.Block(run.contextIn.data, run.contextIn.size);
  }

  TestRun run;

 private:
  Bytes data_, context_;
  uint32_t dataRoom_, contextRoom_;
};

uint64_t Nanoseconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * uint64_t{1000000000} + now.tv_nsec;
}

}  // namespace

int Session::Run(TestRun& run) {
  Find(programs, run.fd, "program");
  Placement::OnCpu onCpu(placement, run.cpu);
  Placement::InNetwork inNetwork(placement, run.privateNetwork);
  bpf_attr attr;
  int error;
  uint32_t made = 0;
  do error = CallKernel(run, attr);
  while (!error && ++made < run.loops);
  TakeResults(run, attr);
  return error;
}

void RunProgram(Session& session, Reader& in, Writer& out) {
  RequestedRun requested(session, in);
  requested.WriteTo(out, session.Run(requested.run));
}

// Runs a baseline and a program in turn, `loops` times, each on a fresh copy of the input.
void TimeRuns(Session& session, Reader& in, Writer& out) {
  uint32_t baseline = *Find(session.programs, in.Word(), "program");
  bool wholeCall = in.Word();
  RequestedRun requested(session, in);
  TestRun& run = requested.run;
  uint32_t fds[] = {baseline, static_cast<uint32_t>(*Find(session.programs, run.fd, "program"))};
  if (run.loops > kLargestMessage / 16) throw Refusal("Those are too many runs to time");
  Placement::OnCpu onCpu(session.placement, run.cpu);
  Placement::InNetwork inNetwork(session.placement, run.privateNetwork);

  std::vector<uint32_t> times[2];
  bpf_attr attr = {};
  int error = 0;
  for (uint32_t i = 0; i < 2 * run.loops && !error; i++) {
    requested.PutInput();
    run.fd = fds[i % 2];
    uint64_t start = Nanoseconds();
    error = CallKernel(run, attr);
    times[i % 2].push_back(wholeCall ? std::min<uint64_t>(Nanoseconds() - start, UINT32_MAX) : attr.test.duration);
  }
  TakeResults(run, attr);
  requested.WriteTo(out, error);
  for (const auto& list : times) out.Block(list.data(), error ? 0 : list.size() * sizeof(uint32_t));
}

void TryProgram(Session&, Reader& in, Writer& out) {
  auto type = static_cast<bpf_prog_type>(in.Word());
  bpf_prog_load_opts options = {};
  options.sz = sizeof(options);
  options.expected_attach_type = static_cast<bpf_attach_type>(in.Word());
  options.prog_flags = in.Word();
  Bytes code = in.Block();
  in.End();
  if (code.size == 0 || code.size % sizeof(bpf_insn)) throw Refusal("Expected whole instructions");

  LibbpfMessages silence;
  SignalsBlocked blocked;
  auto instructions = reinterpret_cast<const bpf_insn*>(code.data);
  int fd = bpf_prog_load(type, nullptr, "GPL", instructions, code.size / sizeof(bpf_insn), &options);
  if (fd >= 0) close(fd);
  out.Errno(fd);
}

void DescribeProgram(Session& session, Reader& in, Writer& out) {
  int fd = *Find(session.programs, in.Word(), "program");
  in.End();
  bpf_prog_info program = {};
  uint32_t size = sizeof(program);
  if (bpf_obj_get_info_by_fd(fd, &program, &size)) throw Refusal(strerror(errno));
  out.Word(program.id);
  out.Word(program.xlated_prog_len);
}
