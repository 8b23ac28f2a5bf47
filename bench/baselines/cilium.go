// The baseline in Go: cilium run|run-with-context OBJECT PROGRAM COUNT prints the nanoseconds of wall and CPU time for one.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/cilium/ebpf"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func cpuTime() int64 {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return usage.Utime.Nano() + usage.Stime.Nano()
}

func main() {
	count, err := strconv.Atoi(os.Args[4])
	check(err)
	collection, err := ebpf.LoadCollection(os.Args[2])
	check(err)
	program, packet := collection.Programs[os.Args[3]], make([]byte, 64)
	once := func() (uint32, error) {
		verdict, _, err := program.Test(packet)
		return verdict, err
	}
	if os.Args[1] == "run-with-context" {
		// As Test does, each run gets new room for the packet, and here also for a struct __sk_buff.
		once = func() (uint32, error) {
			return program.Run(&ebpf.RunOptions{Data: packet, DataOut: make([]byte, 64+258), ContextOut: make([]byte, 192)})
		}
	}
	run := func(times int) {
		for i := 0; i < times; i++ {
			verdict, err := once()
			check(err)
			if verdict != 2 {
				log.Fatal("the program returned ", verdict)
			}
		}
	}

	run(count / 10)
	wall, cpu := time.Now(), cpuTime()
	run(count)
	each := func(total int64) float64 { return float64(total) / float64(count) }
	fmt.Printf("{ \"wall\": %f, \"cpu\": %f }\n", each(time.Since(wall).Nanoseconds()), each(cpuTime()-cpu))
}
