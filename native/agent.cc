// The only program in a worker's VM: it reads a request from standard input, and writes the reply to standard output.
//
// Both are frames of a serial number, a length, and so many bytes. A reply has its request's number. Number 0 is the
// greeting to a guest that has just been restored. src/kernel/guest/frames.ts is the other end.
#include <fcntl.h>
#include <linux/random.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "core/session.h"

namespace {

struct FrameHeader {
  uint32_t serial, length;
};

// Most requests arrive in one read.
constexpr size_t kFirstRead = 65536;

[[noreturn]] void Fail(const char* reason) {
  fprintf(stderr, "<2>ebpftest: the agent %s\n", reason);
  exit(1);
}

// Reads on from `have` until there are at least `wanted` bytes. A port gives none while the host is not connected.
size_t ReadUntil(uint8_t* into, size_t have, size_t wanted, size_t room) {
  while (have < wanted) {
    ssize_t size = read(STDIN_FILENO, into + have, room - have);
    if (size > 0) have += size;
    else if (size == 0) usleep(1000);
    else if (errno != EINTR) Fail("cannot read from its port");
  }
  return have;
}

void WriteAll(const uint8_t* bytes, size_t size) {
  for (size_t done = 0; done < size;) {
    ssize_t written = write(STDOUT_FILENO, bytes + done, size - done);
    if (written > 0) done += written;
    else if (errno != EINTR) Fail("cannot write to its port");
  }
}

// All guests of one snapshot wake with the same random state and the same date.
void Greet(Session& session, Bytes request) {
  Reader in(request);
  struct {
    int bits = 256, size = 32;
    uint8_t bytes[32];
  } seed;
  memcpy(seed.bytes, in.Block(sizeof(seed.bytes)).data, sizeof(seed.bytes));
  timespec now = {};
  now.tv_sec = in.Word();
  now.tv_nsec = in.Word();
  // What the host still holds from a guest that died must name nothing in this one.
  int firstFd = in.Word(), firstHandle = in.Word();
  in.End();
  if (firstFd < 0 || firstHandle < 0) throw Refusal("A number is out of range");

  int random = open("/dev/urandom", O_WRONLY);
  if (ioctl(random, RNDADDENTROPY, &seed)) throw Refusal("Cannot add entropy");
  ioctl(random, RNDRESEEDCRNG);
  close(random);
  if (clock_settime(CLOCK_REALTIME, &now)) throw Refusal("Cannot set the clock");
  int fd;
  while ((fd = dup(STDERR_FILENO)) >= 0 && fd < firstFd) continue;
  close(fd);
  session.nextHandle = std::max(session.nextHandle, firstHandle);
}

}  // namespace

int main() try {
  // It sets the clock and takes descriptors for good, which only a guest should suffer.
  if (getppid() != 1 || access("/plan", F_OK)) Fail("runs only in the VM that ebpftest starts");
  Session session;
  session.placement.staysOnCpu = true;
  // Per-CPU maps then show the same on every run of a test.
  Placement::OnCpu first(session.placement, 0);

  Room frame;
  Writer reply;
  for (;; frame.Trim()) {
    FrameHeader header;
    size_t have = ReadUntil(frame.AtLeast(kFirstRead), 0, sizeof(header), kFirstRead);
    memcpy(&header, frame.data(), sizeof(header));
    size_t size = sizeof(header) + header.length;
    if (size > kLargestMessage || have > size || header.length % 4) Fail("got a damaged frame");
    ReadUntil(frame.AtLeast(size), have, size, size);

    Bytes request = {frame.data() + sizeof(header), header.length};
    try {
      if (header.serial == 0) Greet(session, request);
    } catch (const Refusal& refusal) {
      Fail((std::string("refused its greeting: ") + refusal.what()).c_str());
    }
    session.Handle(header.serial == 0 ? Bytes{} : request, reply);

    // In one piece, since each write is a trip to the host.
    header.length = reply.size();
    uint8_t* out = frame.AtLeast(sizeof(header) + reply.size());
    memcpy(out, &header, sizeof(header));
    memcpy(out + sizeof(header), reply.data(), reply.size());
    WriteAll(out, sizeof(header) + reply.size());
  }
} catch (const std::bad_alloc&) {
  Fail("is out of memory");
}
