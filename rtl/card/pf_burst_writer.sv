// Shares the AXI write channels among clients, with many responses outstanding. Client 0 goes first.
//
// After its grant a client gives the burst's beats, and the next burst is granted when they have
// gone. `done_o` brings the responses in order. This module is not reset with the engine: under
// `drain_i` it ends a burst with beats that write nothing.

module pf_burst_writer
  import pf_pkg::*;
#(
    parameter int DataBits = 64,
    parameter int Clients  = 2,
    parameter int Order    = 5    // 2^Order bursts may be outstanding.
) (
    input  logic clk_i,
    input  logic rst_ni,
    input  logic drain_i,
    output logic idle_o,

    input  logic   [Clients-1:0]                 request_i,
    input  burst_t [Clients-1:0]                 burst_i,
    output logic   [Clients-1:0]                 grant_o,
    input  logic   [Clients-1:0]                 valid_i,
    output logic   [Clients-1:0]                 ready_o,
    input  logic   [Clients-1:0][  DataBits-1:0] data_i,
    input  logic   [Clients-1:0][DataBits/8-1:0] strobe_i,
    output logic   [Clients-1:0]                 done_o,
    output logic                                 error_o,

    output logic                  awvalid_o,
    input  logic                  awready_i,
    output logic [          63:0] awaddr_o,
    output logic [           7:0] awlen_o,
    output logic                  wvalid_o,
    input  logic                  wready_i,
    output logic [  DataBits-1:0] wdata_o,
    output logic [DataBits/8-1:0] wstrb_o,
    output logic                  wlast_o,
    input  logic                  bvalid_i,
    output logic                  bready_o,
    input  logic [           1:0] bresp_i
);

  logic [Clients-1:0] sender_q, owner;
  logic [5:0] beats_q;  // Still to be taken from the sender, after the next.
  logic full, empty, take, response;

  assign idle_o   = empty && done_o == '0;
  assign grant_o  = awvalid_o || full || sender_q != '0 ? '0 : request_i & -request_i;
  assign ready_o  = !wvalid_o || wready_i ? sender_q : '0;
  assign take     = (ready_o & (drain_i ? '1 : valid_i)) != '0;
  assign bready_o = !empty;
  assign response = bvalid_i && bready_o;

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
      .pop_i  (response),
      .data_o (owner)
  );

  always_ff @(posedge clk_i) begin
    awvalid_o <= grant_o != '0 || (awvalid_o && !awready_i);
    wvalid_o  <= take || (wvalid_o && !wready_i);
    done_o    <= response ? owner : '0;
    if (bvalid_i) error_o <= bresp_i != 2'b00;

    if (take) begin
      beats_q <= beats_q - 6'd1;
      wlast_o <= beats_q == '0;
      if (beats_q == '0) sender_q <= '0;
    end
    for (int i = 0; i < Clients; i++) begin
      if (take && sender_q[i]) begin
        wdata_o <= data_i[i];
        wstrb_o <= drain_i ? '0 : strobe_i[i];
      end
      if (grant_o[i]) begin
        {awaddr_o, awlen_o} <= {burst_i[i].address, 3'b000, 8'(burst_i[i].last_beat)};
        {sender_q, beats_q} <= {grant_o, burst_i[i].last_beat};
      end
    end
    if (!rst_ni) {awvalid_o, wvalid_o, done_o, sender_q} <= '0;
  end

endmodule
