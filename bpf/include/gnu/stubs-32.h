/* glibc asks for this file when the target is not x86-64. It declares nothing that BPF code needs. */
