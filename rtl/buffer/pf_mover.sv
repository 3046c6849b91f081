// Moves one line between host memory and the payload SRAM, in bursts of 512 bytes.
//
// The bytes themselves go from bus to SRAM and back without passing here. `done_o` comes when the
// line is in the SRAM, when the bus has confirmed its last write, or after a burst that failed.

module pf_mover
  import pf_pkg::*;
#(
    parameter int Lines    = 16,
    parameter int SramBits = 20
) (
    input logic       clk_i,
    input logic       rst_ni,
    input logic [4:0] line_shift_i,

    input  logic                     start_i,
    input  logic                     inward_i,   // Into the SRAM. It must hold until done.
    input  logic [$clog2(Lines)-1:0] line_i,
    input  logic [             63:9] address_i,
    output logic                     done_o,
    output logic                     failed_o,

    output burst_t burst_o,
    output logic   read_request_o,
    input  logic   read_grant_i,
    input  logic   beat_valid_i,
    input  beat_t  beat_i,
    output logic   write_request_o,
    input  logic   write_grant_i,
    output logic   data_valid_o,
    input  logic   data_ready_i,
    input  logic   write_done_i,
    input  logic   write_error_i,

    output logic                sram_access_o,
    output logic                sram_write_o,
    output logic [SramBits-4:0] sram_address_o
);

  logic [63:9] address_q;
  logic [10:0] bursts_q;  // After the current one.
  logic request_q, sending_q;
  logic fetch, burst_ends, failing;

  assign burst_o = '{address: {address_q, 6'b0}, last_beat: '1};
  assign read_request_o = request_q && inward_i;
  assign write_request_o = request_q && !inward_i;

  assign fetch = sending_q && (!data_valid_o || data_ready_i);
  assign sram_write_o = beat_valid_i;
  assign sram_access_o = rst_ni && (beat_valid_i || fetch);

  assign burst_ends = (beat_valid_i && beat_i.last) || write_done_i;
  assign failing = failed_o || (beat_valid_i && beat_i.error) || (write_done_i && write_error_i);

  always_ff @(posedge clk_i) begin
    if (sram_access_o) sram_address_o <= sram_address_o + 1'b1;
    if (fetch && sram_address_o[5:0] == '1) sending_q <= 1'b0;
    if (read_grant_i || write_grant_i) request_q <= 1'b0;
    if (write_grant_i) sending_q <= 1'b1;
    data_valid_o <= fetch || (data_valid_o && !data_ready_i);
    failed_o <= failing;

    done_o <= burst_ends && (bursts_q == '0 || failing);
    if (burst_ends && bursts_q != '0 && !failing) begin
      address_q <= address_q + 1'b1;
      bursts_q  <= bursts_q - 1'b1;
      request_q <= 1'b1;
    end

    if (start_i) begin
      address_q      <= address_i;
      bursts_q       <= ~(11'h7FF << (line_shift_i - 5'd9));
      sram_address_o <= (SramBits - 3)'(line_i) << (line_shift_i - 5'd3);
      request_q      <= 1'b1;
      failed_o       <= 1'b0;
    end
    if (!rst_ni) {request_q, sending_q, data_valid_o, done_o} <= '0;
  end

  logic unused_data;
  assign unused_data = ^beat_i.data;

endmodule
