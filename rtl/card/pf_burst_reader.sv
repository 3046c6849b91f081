// Shares the AXI read channels among clients, with many bursts outstanding. Client 0 goes first.
//
// A client asks only for what it has room for: beats cannot be held up. This module is not reset
// with the engine, so a burst that has begun always ends.

module pf_burst_reader
  import pf_pkg::*;
#(
    parameter int DataBits = 64,
    parameter int Clients  = 2,
    parameter int Order    = 5    // 2^Order bursts may be outstanding. PCIe has 32 tags by default.
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic idle_o,

    input  logic   [ Clients-1:0] request_i,
    input  burst_t [ Clients-1:0] burst_i,
    output logic   [ Clients-1:0] grant_o,
    output logic   [ Clients-1:0] valid_o,
    output logic   [DataBits-1:0] data_o,
    output logic                  error_o,
    output logic                  last_o,

    output logic                arvalid_o,
    input  logic                arready_i,
    output logic [        63:0] araddr_o,
    output logic [         7:0] arlen_o,
    input  logic                rvalid_i,
    output logic                rready_o,
    input  logic [DataBits-1:0] rdata_i,
    input  logic [         1:0] rresp_i,
    input  logic                rlast_i
);

  logic [Clients-1:0] owner;
  logic full, empty, beat;

  assign idle_o   = empty && valid_o == '0;
  assign grant_o  = arvalid_o || full ? '0 : request_i & -request_i;
  assign rready_o = !empty;
  assign beat     = rvalid_i && rready_o;

  pf_pending #(
      .Width(Clients),
      .Order(Order)
  ) u_owners (
      .clk_i,
      .rst_ni,
      .full_o (full),
      .push_i (grant_o != '0),
      .data_i (grant_o),
      .empty_o(empty),
      .pop_i  (beat && rlast_i),
      .data_o (owner)
  );

  always_ff @(posedge clk_i) begin
    arvalid_o <= grant_o != '0 || (arvalid_o && !arready_i);
    valid_o   <= beat ? owner : '0;
    for (int i = 0; i < Clients; i++) begin
      if (grant_o[i]) {araddr_o, arlen_o} <= {burst_i[i].address, 3'b000, 8'(burst_i[i].last_beat)};
    end
    if (rvalid_i) {data_o, error_o, last_o} <= {rdata_i, rresp_i != 2'b00, rlast_i};
    if (!rst_ni) {arvalid_o, valid_o} <= '0;
  end

endmodule
