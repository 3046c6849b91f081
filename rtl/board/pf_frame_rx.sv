// Gathers a frame from bytes that are at least ten cycles apart, and holds it if it is intact.
//
// A frame that is damaged or too long, or arrives while one is held, is dropped without a word.

module pf_frame_rx
  import pf_link_pkg::*;
(
    input logic clk_i,
    input logic rst_ni,

    input logic       valid_i,
    input logic [7:0] data_i,

    // The frame is held from `valid_o` until `done_i`. `data_o` follows `index_i` by one cycle.
    output logic                 valid_o,
    input  logic                 done_i,
    output logic [IndexBits-1:0] length_o,  // With the checksum.
    input  logic [IndexBits-1:0] index_i,
    output logic [          7:0] data_o
);

  // What the CRC of a message and its own checksum always comes to.
  localparam logic [31:0] Residue = 32'hDEBB_20E3;

  logic escaped_q, spoiled_q, ends, stores, intact;
  logic [ 7:0] data;
  logic [31:0] crc;

  assign ends   = valid_i && data_i == Flag;
  assign stores = valid_i && !ends && data_i != Escape && !valid_o;
  assign data   = escaped_q ? data_i ^ Flip : data_i;
  assign intact = !spoiled_q && crc == Residue && length_o >= IndexBits'(HeaderBytes + CheckBytes);

  pf_crc u_crc (
      .clk_i,
      .clear_i(ends || !rst_ni),
      .add_i  (stores),
      .data_i (data),
      .crc_o  (crc)
  );

  pf_ram #(
      .Width(8),
      .Depth(2 ** IndexBits)
  ) u_bytes (
      .clk_i,
      .write_i(stores),
      .waddr_i(length_o),
      .wdata_i(data),
      .read_i (valid_o),
      .raddr_i(index_i),
      .rdata_o(data_o)
  );

  always_ff @(posedge clk_i) begin
    if (valid_i) begin
      escaped_q <= data_i == Escape;
      spoiled_q <= !ends && (spoiled_q || valid_o || length_o == '1);
    end
    if (stores) length_o <= length_o + 1'b1;
    if (ends && !valid_o) begin
      valid_o <= intact;
      if (!intact) length_o <= '0;
    end
    if (done_i) {valid_o, length_o} <= '0;
    if (!rst_ni) {valid_o, length_o, escaped_q, spoiled_q} <= '0;
  end

endmodule
