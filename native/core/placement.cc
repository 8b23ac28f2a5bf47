// The system calls behind placement.h.
#include "placement.h"

#include <fcntl.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

namespace {

int OpenCurrentNetwork() { return open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC); }

int RaiseLoopback() {
  ifreq request = {};
  strcpy(request.ifr_name, "lo");
  request.ifr_flags = IFF_UP;
  int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  int error = fd < 0 || ioctl(fd, SIOCSIFFLAGS, &request) ? errno : 0;
  if (fd >= 0) close(fd);
  return error;
}

}  // namespace

Placement::~Placement() {
  if (privateNetwork_ < 0) return;
  close(privateNetwork_);
  close(homeNetwork_);
}

void Placement::OnCpu::Enter(Placement& placement, uint32_t cpu) {
  CpuSet one = {};
  CPU_SET_S(cpu, sizeof(one), one.parts);
  CpuSet& allowed = placement.allowed_;
  if (sched_getaffinity(0, sizeof(allowed), allowed.parts) || sched_setaffinity(0, sizeof(one), one.parts)) {
    throw Refusal("Cannot move to CPU " + std::to_string(cpu) + ": " + strerror(errno));
  }
  if (placement.staysOnCpu) placement.cpu_ = cpu;
  else before_ = &allowed;
}

int Placement::OpenNetwork() {
  if (privateNetwork_ >= 0) return 0;
  int home = OpenCurrentNetwork();
  if (home < 0) return errno;
  // Root of a user namespace may be able to leave and not to come back, so the way back is tried first.
  int error = setns(home, CLONE_NEWNET) || unshare(CLONE_NEWNET) ? errno : 0;
  if (!error) {
    error = RaiseLoopback();
    if (!error && (privateNetwork_ = OpenCurrentNetwork()) < 0) error = errno;
    Return(home);
  }
  if (error) close(home);
  else homeNetwork_ = home;
  return error;
}

void Placement::InNetwork::Enter(Placement& placement) {
  int error = placement.OpenNetwork();
  if (!error && setns(placement.privateNetwork_, CLONE_NEWNET)) error = errno;
  if (error) throw Refusal(std::string("Cannot enter a network namespace: ") + strerror(error));
  home_ = placement.homeNetwork_;
}

void Placement::Return(int home) {
  if (setns(home, CLONE_NEWNET)) perror("ebpftest: this thread cannot return to its network namespace");
}
