// The buffer controller: fully associative, with exact LRU. It carries out one command at a time.
//
// A single-block hit takes seven cycles. The command must hold until `ready_o`.

module pf_buffer
  import pf_pkg::*;
#(
    parameter int Lines      = 16,
    parameter int BlockBits  = 32,
    parameter int DeviceBits = 4,
    parameter int TicketBits = 8
) (
    input  logic   clk_i,
    input  logic   rst_ni,
    output logic   cleared_o,
    output count_t occupancy_o,

    input logic       payload_i,
    input logic [4:0] line_shift_i,

    input  logic     valid_i,
    output logic     ready_o,
    input  command_t command_i,
    input  report_t  report_i,

    input  logic    record_ready_i,
    output logic    push_o,
    output record_t record_o,

    // To the mover: one line's bytes, to or from a bus address.
    output logic                     move_o,
    output logic [$clog2(Lines)-1:0] move_line_o,
    output logic [             63:9] move_address_o,
    input  logic                     moved_i,
    input  logic                     move_failed_i
);

  logic idle, start, absent, reserved, failed, planner_push, walker_push;
  logic [TicketBits-1:0] ticket;
  pass_t pass;
  record_t planner_record, walker_record;

  pf_planner #(
      .TicketBits(TicketBits)
  ) u_planner (
      .clk_i,
      .rst_ni,
      .valid_i,
      .ready_o,
      .command_i,
      .report_i,
      .walker_idle_i(idle),
      .start_o(start),
      .pass_o(pass),
      .ticket_o(ticket),
      .absent_i(absent),
      .reserved_i(reserved),
      .failed_i(failed),
      .record_ready_i,
      .push_o(planner_push),
      .record_o(planner_record)
  );

  pf_walker #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .TicketBits(TicketBits)
  ) u_walker (
      .clk_i,
      .rst_ni,
      .cleared_o,
      .occupancy_o,
      .payload_i,
      .line_shift_i,
      .idle_o(idle),
      .start_i(start),
      .pass_i(pass),
      .device_i(command_i.device[DeviceBits-1:0]),
      .ticket_i(ticket),
      .address_i(command_i.address),
      .capacity_i(command_i.capacity),
      .absent_o(absent),
      .reserved_o(reserved),
      .failed_o(failed),
      .record_ready_i,
      .push_o(walker_push),
      .record_o(walker_record),
      .move_o,
      .move_line_o,
      .move_address_o,
      .moved_i,
      .move_failed_i
  );

  assign push_o   = planner_push || walker_push;
  assign record_o = idle ? planner_record : walker_record;

endmodule
