// Reads the command ring far ahead of the decoder, and passes its words on in order.
//
// A burst stays inside an aligned group of eight commands, and is asked for as soon as the queue
// has room for it. After a bus error no further word is passed on, so no damaged command is
// carried out.

module pf_command_fetcher
  import pf_pkg::*;
#(
    parameter int DataBits = 64,
    // 2^Order commands are fetched ahead. At seven cycles a hit, 128 hide a latency of 800 cycles.
    parameter int Order    = 7
) (
    input logic clk_i,
    input logic rst_ni,
    input logic halt_i,

    input  ring_t        ring_i,
    input  logic  [15:0] tail_i,
    output logic  [15:0] head_o,
    output logic         overrun_o,
    output logic         error_o,

    output logic                  request_o,
    output burst_t                burst_o,
    input  logic                  grant_i,
    input  logic                  beat_valid_i,
    input  logic   [DataBits-1:0] beat_i,
    input  logic                  beat_error_i,

    output logic        valid_o,
    input  logic        ready_i,
    output logic [63:0] word_o
);

  localparam int Group = 8;
  localparam int Lanes = DataBits / 64;  // Words in a beat. A command has four.
  localparam int BeatOrder = $clog2(4 / Lanes);

  logic [15:0] asked_q, waiting, last_slot;  // In commands.
  logic [17:0] arrived_q;  // In words.
  logic [Order+2:0] passed_q;  // In words.
  logic [Order:0] ahead;
  logic [Order+BeatOrder:0] unused_level;
  logic [3:0] to_boundary, commands;
  logic [1:0] lane;
  logic [DataBits-1:0] beat;
  logic push, start;

  assign head_o = arrived_q[17:2];
  assign push = beat_valid_i && !beat_error_i && !error_o;
  assign waiting = tail_i - asked_q;
  assign last_slot = ~(16'hFFFF << ring_i.order);
  assign to_boundary = {1'b0, ~asked_q[2:0] & last_slot[2:0]} + 4'd1;
  assign commands = waiting < 16'(to_boundary) ? waiting[3:0] : to_boundary;
  // The second half catches a doorbell that goes back over commands that are on their way.
  assign overrun_o = 16'(tail_i - head_o) > last_slot + 16'd1 || waiting > last_slot + 16'd1;
  assign ahead = asked_q[Order:0] - passed_q[Order+2:2];
  assign start = !request_o && waiting != '0 && int'(ahead) <= 2 ** Order - Group
      && !overrun_o && !halt_i;

  assign lane = passed_q[1:0] & 2'(Lanes - 1);
  assign word_o = 64'(beat >> {lane, 6'b0});

  always_ff @(posedge clk_i) begin
    if (grant_i) request_o <= 1'b0;
    if (start) begin
      request_o <= 1'b1;
      asked_q <= asked_q + 16'(commands);
      burst_o.address <= {ring_i.base, 6'b0} + 61'({asked_q & last_slot, 2'b00});
      burst_o.last_beat <= (6'(commands) << BeatOrder) - 6'd1;
    end
    if (beat_valid_i && beat_error_i) error_o <= 1'b1;
    if (push) arrived_q <= arrived_q + 18'(Lanes);
    if (valid_o && ready_i) passed_q <= passed_q + 1'b1;
    if (!rst_ni) {asked_q, arrived_q, passed_q, request_o, error_o} <= '0;
  end

  pf_fifo #(
      .Width(DataBits),
      .Order(Order + BeatOrder)
  ) u_beats (
      .clk_i,
      .rst_ni,
      .level_o(unused_level),
      .push_i (push),
      .data_i (beat_i),
      .valid_o,
      .ready_i(ready_i && lane == 2'(Lanes - 1)),
      .data_o (beat)
  );

endmodule
