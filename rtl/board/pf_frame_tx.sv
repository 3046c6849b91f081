// Makes a frame of bytes: a flag, the bytes and their checksum with escapes, and a flag.
//
// The receiver must take at most one byte in ten cycles, which is the checksum's pace.

module pf_frame_tx
  import pf_link_pkg::*;
(
    input logic clk_i,
    input logic rst_ni,

    input  logic       valid_i,
    output logic       ready_o,
    input  logic [7:0] data_i,
    input  logic       last_i,

    output logic       valid_o,
    input  logic       ready_i,
    output logic [7:0] data_o
);

  typedef enum logic [1:0] {
    Open,
    Body,
    Check,
    Close
  } step_e;

  step_e step_q;
  logic [1:0] checked_q;
  logic escaped_q, inside_frame, escapes, sent, taken;
  logic [ 7:0] data;
  logic [31:0] crc;

  assign inside_frame = step_q inside {Body, Check};
  assign data = step_q == Body ? data_i : ~crc[7:0];
  assign escapes = inside_frame && !escaped_q && data inside {Flag, Escape};
  assign data_o = !inside_frame ? Flag : escapes ? Escape : escaped_q ? data ^ Flip : data;
  assign valid_o = valid_i || step_q inside {Check, Close};
  assign sent = valid_o && ready_i;
  assign taken = sent && inside_frame && !escapes;
  assign ready_o = taken && step_q == Body;

  // Adding its own low byte to a CRC shifts it down by a byte.
  pf_crc u_crc (
      .clk_i,
      .clear_i(step_q == Open),
      .add_i  (taken),
      .data_i (step_q == Body ? data_i : crc[7:0]),
      .crc_o  (crc)
  );

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      step_q <= Open;
      {checked_q, escaped_q} <= '0;
    end else if (sent) begin
      escaped_q <= escapes;
      unique case (step_q)
        Open: step_q <= Body;
        Body: if (taken && last_i) step_q <= Check;
        Check: begin
          if (taken) checked_q <= checked_q + 2'd1;
          if (taken && checked_q == 2'(CheckBytes - 1)) step_q <= Close;
        end
        default: step_q <= Open;
      endcase
    end
  end

  logic unused_crc;
  assign unused_crc = ^crc[31:8];

endmodule
