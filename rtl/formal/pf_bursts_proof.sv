// A card's master keeps AXI's rules with several bursts outstanding, also while it is drained, and
// gives each answer to the client that asked. Bit 3 of a client's addresses is the client's number.

`include "pf_proof.svh"

module pf_bursts_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic drain_i,
    input logic [1:0] read_i,
    input logic [1:0] write_i,
    input logic [1:0] valid_i,
    input logic [5:0] last_beat_i,
    input logic [15:0] data_i,
    input logic arready_i,
    input logic rvalid_i,
    input logic rlast_i,
    input logic awready_i,
    input logic wready_i,
    input logic bvalid_i
);

  `PF_RESET

  burst_t [1:0] bursts;
  assign bursts = {61'd1, last_beat_i, 61'd0, last_beat_i};

  // ---- Reads ----

  logic reader_idle, arvalid, rready, ar_kept;
  logic [1:0] beat_for, wanted_beat_q;
  logic [63:0] araddr;
  logic [ 7:0] arlen;
  logic [2:0] asked_q, answered_q, reads;
  logic [3:0] readers_q;

  pf_burst_reader #(
      .DataBits(8),
      .Order(2)
  ) u_r (
      .clk_i,
      .rst_ni,
      .idle_o(reader_idle),
      .request_i(read_i),
      .burst_i(bursts),
      .grant_o(),
      .valid_o(beat_for),
      .data_o(),
      .error_o(),
      .last_o(),
      .arvalid_o(arvalid),
      .arready_i,
      .araddr_o(araddr),
      .arlen_o(arlen),
      .rvalid_i,
      .rready_o(rready),
      .rdata_i(8'd0),
      .rresp_i(2'd0),
      .rlast_i
  );

  pf_held #(
      .Width(72)
  ) u_ar (
      .clk_i,
      .rst_ni,
      .valid_i(arvalid),
      .ready_i(arready_i),
      .payload_i({araddr, arlen}),
      .kept_o(ar_kept)
  );

  assign reads = asked_q - answered_q;

  always_ff @(posedge clk_i) begin
    if (arvalid && arready_i) {asked_q, readers_q[asked_q[1:0]]} <= {asked_q + 3'd1, araddr[3]};
    if (rvalid_i && rlast_i) answered_q <= answered_q + 3'd1;
    wanted_beat_q <= 2'(rvalid_i) << readers_q[answered_q[1:0]];
    if (!rst_ni) {asked_q, answered_q, wanted_beat_q} <= '0;
  end

  `PF_ASSUME(MemoryAnswersReads, !rvalid_i || reads != 0)
  `PF_PROVE(HoldsAr, ar_kept)
  `PF_PROVE(TakesEveryBeat, reads == 0 || rready)
  `PF_PROVE(BeatsGoToTheirClient, beat_for == wanted_beat_q)
  `PF_PROVE(IdleMeansNoRead, !reader_idle || (reads == 0 && !arvalid))

  // ---- Writes ----

  logic writer_idle, awvalid, wvalid, wlast, wstrb, bready, aw_kept, w_kept;
  logic [1:0] grant, done_for, wanted_done_q;
  logic [63:0] awaddr;
  logic [7:0] awlen, wdata;
  logic [2:0] granted_q, addressed_q, sent_q, confirmed_q, writes;
  logic [3:0] writers_q;
  logic [3:0][5:0] lengths_q;
  logic [5:0] beat_q;

  pf_burst_writer #(
      .DataBits(8),
      .Order(2)
  ) u_w (
      .clk_i,
      .rst_ni,
      .drain_i,
      .idle_o(writer_idle),
      .request_i(write_i),
      .burst_i(bursts),
      .grant_o(grant),
      .valid_i,
      .ready_o(),
      .data_i,
      .strobe_i(2'b11),
      .done_o(done_for),
      .error_o(),
      .awvalid_o(awvalid),
      .awready_i,
      .awaddr_o(awaddr),
      .awlen_o(awlen),
      .wvalid_o(wvalid),
      .wready_i,
      .wdata_o(wdata),
      .wstrb_o(wstrb),
      .wlast_o(wlast),
      .bvalid_i,
      .bready_o(bready),
      .bresp_i(2'd0)
  );

  pf_held #(
      .Width(72)
  ) u_aw (
      .clk_i,
      .rst_ni,
      .valid_i(awvalid),
      .ready_i(awready_i),
      .payload_i({awaddr, awlen}),
      .kept_o(aw_kept)
  );
  pf_held #(
      .Width(10)
  ) u_data (
      .clk_i,
      .rst_ni,
      .valid_i(wvalid),
      .ready_i(wready_i),
      .payload_i({wdata, wstrb, wlast}),
      .kept_o(w_kept)
  );

  assign writes = granted_q - confirmed_q;

  always_ff @(posedge clk_i) begin
    if (grant != 0) begin
      granted_q <= granted_q + 3'd1;
      {writers_q[granted_q[1:0]], lengths_q[granted_q[1:0]]} <= {grant[1], last_beat_i};
    end
    if (awvalid && awready_i) addressed_q <= addressed_q + 3'd1;
    if (wvalid && wready_i) {sent_q, beat_q} <= {sent_q + 3'(wlast), wlast ? 6'd0 : beat_q + 6'd1};
    if (bvalid_i) confirmed_q <= confirmed_q + 3'd1;
    wanted_done_q <= 2'(bvalid_i) << writers_q[confirmed_q[1:0]];
    if (!rst_ni) {granted_q, addressed_q, sent_q, confirmed_q, beat_q, wanted_done_q} <= '0;
  end

  logic announced;
  assign announced = awaddr[3] == writers_q[addressed_q[1:0]]
      && awlen == 8'(lengths_q[addressed_q[1:0]]);

  `PF_ASSUME(MemoryAnswersWrites,
             !bvalid_i || (confirmed_q != addressed_q && confirmed_q != sent_q))
  `PF_PROVE(HoldsAwAndW, aw_kept && w_kept)
  `PF_PROVE(AnnouncesWhatWasGranted, !awvalid || announced)
  `PF_PROVE(LastIsOnTheLastBeat, !wvalid || wlast == (beat_q == lengths_q[sent_q[1:0]]))
  `PF_PROVE(TakesEveryResponse, writes == 0 || bready)
  `PF_PROVE(ResponsesGoToTheirClient, done_for == wanted_done_q)
  `PF_PROVE(IdleMeansNoWrite, !writer_idle || (writes == 0 && !awvalid && !wvalid))

  // ---- What makes the above inductive ----

  logic owners_agree, sending, ending, beats_add_up;
  logic [2:0] unsent;

  always_comb begin
    owners_agree = !arvalid || u_r.u_owners.entries[asked_q[1:0]] == 2'd1 << araddr[3];
    for (int i = 0; i < 4; i++) begin
      if ({1'b0, 2'(i) - answered_q[1:0]} < reads) begin
        owners_agree &= u_r.u_owners.entries[i] == 2'd1 << readers_q[i];
      end
      if ({1'b0, 2'(i) - confirmed_q[1:0]} < writes) begin
        owners_agree &= u_w.u_owners.entries[i] == 2'd1 << writers_q[i];
      end
    end
    {sending, ending, unsent} = {u_w.sender_q != 0, wvalid && wlast, granted_q - sent_q};
    beats_add_up = !sending ? ending || (!wvalid && beat_q == 0)
        : 8'(u_w.beats_q) + (ending ? 8'd0 : 8'(beat_q) + 8'(wvalid))
            == 8'(lengths_q[2'(granted_q - 3'd1)]);
  end

  `PF_PROVE(ReadEnds,
            {u_r.u_owners.tail_q, u_r.u_owners.head_q} == {asked_q + 3'(arvalid), answered_q})
  `PF_PROVE(WriteEnds, {u_w.u_owners.tail_q, u_w.u_owners.head_q} == {granted_q, confirmed_q})
  `PF_PROVE(Outstanding, 4'(reads) + 4'(arvalid) <= 4 && writes <= 4)
  `PF_PROVE(Addressed, granted_q == addressed_q + 3'(awvalid) && 3'(awvalid) <= writes)
  `PF_PROVE(Unsent, unsent == 3'(sending) + 3'(ending) && unsent <= writes)
  `PF_PROVE(OwnersAgree, owners_agree)
  `PF_PROVE(BeatsAddUp, beats_add_up)

  `PF_COVER(FourOfEachAreOutstanding, reads == 4 && writes == 4)
  `PF_COVER(ABurstIsDrained, wvalid && wlast && !wstrb)

endmodule
