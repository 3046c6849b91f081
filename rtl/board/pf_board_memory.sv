// Puts the core's AXI master and the bridge on the one port of the board's memory.
//
// It is no general AXI slave: it relies on the core taking read data at once. Addresses wrap at the
// memory's size. The bridge goes first, then reads, and nothing is asked while `free_i` is clear.

module pf_board_memory #(
    parameter int MemoryBits = 15
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic                  awvalid_i,
    output logic                  awready_o,
    input  logic [MemoryBits-1:3] awaddr_i,
    input  logic                  wvalid_i,
    output logic                  wready_o,
    input  logic [          63:0] wdata_i,
    input  logic [           7:0] wstrb_i,
    input  logic                  wlast_i,
    output logic                  bvalid_o,
    input  logic                  bready_i,
    input  logic                  arvalid_i,
    output logic                  arready_o,
    input  logic [MemoryBits-1:3] araddr_i,
    input  logic [           5:0] arlen_i,
    output logic                  rvalid_o,   // With `rdata_i`, which goes straight to the core.
    output logic                  rlast_o,

    input  logic                  bridge_request_i,
    input  logic                  bridge_write_i,
    input  logic [MemoryBits-1:0] bridge_address_i,
    input  logic [           7:0] bridge_byte_i,
    output logic                  bridge_grant_o,
    output logic [           7:0] bridge_byte_o,

    input  logic                  free_i,
    output logic                  access_o,
    output logic [           7:0] lanes_o,    // The bytes to write. None for a read.
    output logic [MemoryBits-1:3] address_o,
    output logic [          63:0] wdata_o,
    input  logic [          63:0] rdata_i
);

  logic [MemoryBits-1:3] read_address_q, write_address_q;
  logic [5:0] beats_q;  // After the current one.
  logic [2:0] lane_q;
  logic reading_q, writing_q, fetch, store;

  assign arready_o = !reading_q;
  assign awready_o = !writing_q && !bvalid_o;
  assign bridge_grant_o = free_i && bridge_request_i;
  assign fetch = free_i && !bridge_request_i && reading_q;
  // A beat is stored first and taken a cycle later, as `free_i` may depend on `wready_o`.
  assign store = free_i && !bridge_request_i && !reading_q && writing_q && wvalid_i && !wready_o;

  assign access_o = bridge_grant_o || fetch || store;
  assign lanes_o = bridge_request_i ? 8'(bridge_write_i) << bridge_address_i[2:0]
      : reading_q ? '0 : wstrb_i;
  assign address_o = bridge_request_i ? bridge_address_i[MemoryBits-1:3]
      : reading_q ? read_address_q : write_address_q;
  assign wdata_o = bridge_request_i ? {8{bridge_byte_i}} : wdata_i;
  assign bridge_byte_o = rdata_i[8*lane_q+:8];

  always_ff @(posedge clk_i) begin
    lane_q   <= bridge_address_i[2:0];
    rvalid_o <= fetch;
    rlast_o  <= beats_q == '0;
    wready_o <= store;

    if (arready_o) {reading_q, read_address_q, beats_q} <= {arvalid_i, araddr_i, arlen_i};
    if (fetch) begin
      read_address_q <= read_address_q + 1'b1;
      beats_q        <= beats_q - 1'b1;
      reading_q      <= beats_q != '0;
    end

    if (awready_o) {writing_q, write_address_q} <= {awvalid_i, awaddr_i};
    if (store) write_address_q <= write_address_q + 1'b1;
    if (bready_i) bvalid_o <= 1'b0;
    if (wready_o && wlast_i) {writing_q, bvalid_o} <= 2'b01;

    if (!rst_ni) {reading_q, writing_q, rvalid_o, wready_o, bvalid_o} <= '0;
  end

endmodule
