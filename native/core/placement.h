// Puts the calling thread on a CPU, or in a network namespace of its own, for the length of one command.
#pragma once

#include <sched.h>

#include "wire.h"

// Room for as many CPUs as Linux can be built for.
struct CpuSet {
  cpu_set_t parts[8192 / CPU_SETSIZE];
};

class Placement {
 public:
  ~Placement();

  // Makes the namespace on first use. Gives an errno, or 0.
  int OpenNetwork();

  // Where the thread does nothing but serve commands, it stays on a CPU until another is asked for.
  bool staysOnCpu = false;

  // Threads and processes inherit a thread's CPUs, so they are given back before anything else runs on it.
  class OnCpu {
   public:
    OnCpu(Placement& placement, uint32_t cpu) {
      if (cpu != kNone && cpu != placement.cpu_) Enter(placement, cpu);
    }
    ~OnCpu() {
      if (before_) sched_setaffinity(0, sizeof(*before_), before_->parts);
    }

   private:
    void Enter(Placement& placement, uint32_t cpu);
    const CpuSet* before_ = nullptr;
  };

  class InNetwork {
   public:
    InNetwork(Placement& placement, bool isPrivate) {
      if (isPrivate) Enter(placement);
    }
    ~InNetwork() {
      if (home_ >= 0) Return(home_);
    }

   private:
    void Enter(Placement& placement);
    int home_ = -1;
  };

 private:
  static void Return(int home);

  uint32_t cpu_ = kNone;
  CpuSet allowed_;
  int homeNetwork_ = -1, privateNetwork_ = -1;
};
