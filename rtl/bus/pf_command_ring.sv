// Reads the command ring in bursts, and passes its words on in order.
//
// A burst stays inside an aligned group of eight commands, so it neither wraps nor crosses 512
// bytes. After a bus error no further word is passed on, so no damaged command is carried out.

module pf_command_ring
  import pf_pkg::*;
(
    input logic clk_i,
    input logic rst_ni,
    input logic halt_i,

    input  ring_t        ring_i,
    input  logic  [15:0] tail_i,
    output logic  [15:0] head_o,
    output logic         overrun_o,
    output logic         error_o,

    output logic   request_o,
    output burst_t burst_o,
    input  logic   grant_i,
    input  logic   beat_valid_i,
    input  beat_t  beat_i,

    output logic        valid_o,
    input  logic        ready_i,
    output logic [63:0] word_o
);

  localparam int GroupWords = 8 * 4;

  logic [15:0] waiting, last_slot;
  logic [6:0] level;
  logic [3:0] to_boundary, commands_q;
  logic [63:3] address_q;
  logic [ 1:0] word_q;
  logic busy_q, push;

  assign push        = beat_valid_i && !beat_i.error && !error_o;
  assign waiting     = tail_i - head_o;
  assign last_slot   = ~(16'hFFFF << ring_i.order);
  assign to_boundary = {1'b0, ~head_o[2:0] & last_slot[2:0]} + 4'd1;
  assign overrun_o   = waiting > last_slot + 16'd1;

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      head_o    <= '0;
      word_q    <= '0;
      busy_q    <= 1'b0;
      request_o <= 1'b0;
      error_o   <= 1'b0;
    end else if (busy_q) begin
      if (grant_i) request_o <= 1'b0;
      if (beat_valid_i && beat_i.error) error_o <= 1'b1;
      if (push) begin
        word_q <= word_q + 2'd1;
        // Command by command, as the first of a burst may be answered before the last is read.
        if (word_q == 2'd3) head_o <= head_o + 16'd1;
        if (beat_i.last) busy_q <= 1'b0;
      end
    end else if (waiting != '0 && !overrun_o && !halt_i && level <= 7'(GroupWords)) begin
      busy_q     <= 1'b1;
      request_o  <= 1'b1;
      commands_q <= waiting < 16'(to_boundary) ? waiting[3:0] : to_boundary;
      address_q  <= {ring_i.base, 6'b0} + 61'({head_o & last_slot, 2'b00});
    end
  end

  assign burst_o = '{address: address_q, last_beat: {commands_q - 4'd1, 2'b11}};

  pf_fifo #(
      .Width(64),
      .Order($clog2(2 * GroupWords))
  ) u_words (
      .clk_i,
      .rst_ni,
      .level_o(level),
      .push_i (push),
      .data_i (beat_i.data),
      .valid_o,
      .ready_i,
      .data_o (word_o)
  );

endmodule
