# Builds labctl.bit in this folder:  vivado -mode batch -source build.tcl
# This script has never been run.
file delete labctl.bit
read_verilog [glob *.v]
read_xdc redpitaya.xdc
synth_design -top labctl_redpitaya -part xc7z010clg400-1 -include_dirs .
opt_design
place_design
route_design
report_utilization -file utilization.txt
report_timing_summary -file timing.txt

foreach kind {setup hold} {
    set slack [get_property SLACK [get_timing_paths -$kind]]
    if {$slack eq "" || $slack < 0} {
        puts "ERROR: the worst $kind slack is '$slack' ns: see timing.txt"
        exit 1
    }
}
write_bitstream labctl.bit
