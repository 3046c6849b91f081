// Starts, halts and stops the core, and raises the interrupt.
//
// Clearing `enable_i` resets the core at once. It starts again only when the bus is idle, so no
// beat of an earlier run is taken for one of the next.

module pf_control
  import pf_pkg::*;
#(
    parameter int Lines    = 16,
    parameter int SramBits = 20
) (
    input logic clk_i,
    input logic rst_ni,

    input logic       enable_i,
    input logic       interrupt_i,
    input logic [4:0] line_shift_i,

    input logic   bus_idle_i,
    input logic   cleared_i,
    input logic   unread_i,
    input logic   overrun_i,
    input fault_e bus_fault_i,

    output logic   running_o,
    output logic   stopped_o,
    output logic   ready_o,
    output fault_e fault_o,
    output count_t max_capacity_o,
    output logic   irq_o
);

  logic [SramBits:0] in_sram;
  logic bad_setup;

  assign in_sram   = {1'b1, SramBits'(0)} >> line_shift_i;
  assign bad_setup = line_shift_i < 5'd9 || line_shift_i > 5'd20 || max_capacity_o == '0;
  assign stopped_o = !running_o && !enable_i && bus_idle_i;
  assign irq_o     = interrupt_i && running_o && (unread_i || fault_o != FaultNone);

  always_ff @(posedge clk_i) begin
    running_o      <= rst_ni && enable_i && (running_o || bus_idle_i);
    ready_o        <= rst_ni && running_o && cleared_i;
    max_capacity_o <= 64'(in_sram) < 64'(Lines) ? count_t'(in_sram) : count_t'(Lines);

    if (!rst_ni || !running_o) fault_o <= FaultNone;
    else if (fault_o == FaultNone) begin
      if (bad_setup) fault_o <= FaultSetup;
      else if (overrun_i) fault_o <= FaultDoorbell;
      else fault_o <= bus_fault_i;
    end
  end

endmodule
