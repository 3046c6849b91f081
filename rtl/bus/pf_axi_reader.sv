// Shares the AXI read channels between two clients, one burst at a time. Client 1 goes first.
//
// A client asks only for what it has room for: beats cannot be held up. This module is not reset
// with the core, so a burst that has begun always ends.

module pf_axi_reader
  import pf_pkg::*;
(
    input  logic clk_i,
    input  logic rst_ni,
    output logic idle_o,

    input  logic   [1:0] request_i,
    input  burst_t       burst_i  [2],
    output logic   [1:0] grant_o,
    output logic   [1:0] valid_o,
    output beat_t        beat_o,

    output logic        arvalid_o,
    input  logic        arready_i,
    output logic [63:0] araddr_o,
    output logic [ 7:0] arlen_o,
    input  logic        rvalid_i,
    output logic        rready_o,
    input  logic [63:0] rdata_i,
    input  logic [ 1:0] rresp_i,
    input  logic        rlast_i
);

  logic client_q;

  assign idle_o  = !rready_o && valid_o == '0;
  assign grant_o = !idle_o ? 2'b00 : request_i[1] ? 2'b10 : request_i;

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      arvalid_o <= 1'b0;
      rready_o  <= 1'b0;
      valid_o   <= '0;
    end else begin
      arvalid_o <= grant_o != '0 || (arvalid_o && !arready_i);
      rready_o  <= grant_o != '0 || (rready_o && !(rvalid_i && rlast_i));
      valid_o   <= 2'(rvalid_i && rready_o) << client_q;
    end

    if (grant_o != '0) begin
      client_q <= grant_o[1];
      araddr_o <= {burst_i[grant_o[1]].address, 3'b000};
      arlen_o  <= 8'(burst_i[grant_o[1]].last_beat);
    end
    if (rvalid_i) beat_o <= '{data: rdata_i, error: rresp_i != 2'b00, last: rlast_i};
  end

endmodule
