// Shares the AXI write channels between two clients, one burst at a time. Client 1 goes first.
//
// After its grant a client gives the burst's beats, and `done_o` then brings the response. This
// module is not reset with the core: under `drain_i` it ends a burst with beats that write nothing.

module pf_axi_writer
  import pf_pkg::*;
(
    input  logic clk_i,
    input  logic rst_ni,
    input  logic drain_i,
    output logic idle_o,

    input  logic   [ 1:0] request_i,
    input  burst_t        burst_i  [2],
    output logic   [ 1:0] grant_o,
    input  logic   [ 1:0] valid_i,
    output logic   [ 1:0] ready_o,
    input  logic   [63:0] data_i   [2],
    output logic   [ 1:0] done_o,
    output logic          error_o,

    output logic        awvalid_o,
    input  logic        awready_i,
    output logic [63:0] awaddr_o,
    output logic [ 7:0] awlen_o,
    output logic        wvalid_o,
    input  logic        wready_i,
    output logic [63:0] wdata_o,
    output logic [ 7:0] wstrb_o,
    output logic        wlast_o,
    input  logic        bvalid_i,
    output logic        bready_o,
    input  logic [ 1:0] bresp_i
);

  logic       client_q;
  logic [6:0] beats_q;  // Still to be taken from the client.
  logic room, take;

  assign idle_o  = !bready_o && done_o == '0;
  assign grant_o = !idle_o ? 2'b00 : request_i[1] ? 2'b10 : request_i;
  assign room    = beats_q != '0 && (!wvalid_o || wready_i);
  assign ready_o = 2'(room) << client_q;
  assign take    = room && (valid_i[client_q] || drain_i);

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      awvalid_o <= 1'b0;
      wvalid_o  <= 1'b0;
      bready_o  <= 1'b0;
      beats_q   <= '0;
      done_o    <= '0;
    end else begin
      awvalid_o <= grant_o != '0 || (awvalid_o && !awready_i);
      wvalid_o  <= take || (wvalid_o && !wready_i);
      bready_o  <= grant_o != '0 || (bready_o && !bvalid_i);
      done_o    <= 2'(bvalid_i && bready_o) << client_q;
      if (grant_o != '0) beats_q <= 7'(burst_i[grant_o[1]].last_beat) + 7'd1;
      else if (take) beats_q <= beats_q - 7'd1;
    end

    if (grant_o != '0) begin
      client_q <= grant_o[1];
      awaddr_o <= {burst_i[grant_o[1]].address, 3'b000};
      awlen_o  <= 8'(burst_i[grant_o[1]].last_beat);
    end
    if (take) begin
      wdata_o <= data_i[client_q];
      wstrb_o <= drain_i ? 8'h00 : 8'hFF;
      wlast_o <= beats_q == 7'd1;
    end
    if (bvalid_i) error_o <= bresp_i != 2'b00;
  end

endmodule
