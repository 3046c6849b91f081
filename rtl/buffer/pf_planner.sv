// Breaks a command into passes for the walker and records of its own, and keeps the ticket.
//
// An access goes: refresh, demand, the loop's return, then each candidate with its reservation.
// The command must hold until `ready_o`, which comes with its last record.

module pf_planner
  import pf_pkg::*;
#(
    parameter int TicketBits = 8
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic     valid_i,
    output logic     ready_o,
    input  command_t command_i,
    input  report_t  report_i,

    input  logic                   walker_idle_i,
    output logic                   start_o,
    output pass_t                  pass_o,
    output logic  [TicketBits-1:0] ticket_o,
    input  logic                   absent_i,
    input  logic                   reserved_i,
    input  logic                   failed_i,

    input  logic    record_ready_i,
    output logic    push_o,
    output record_t record_o
);

  logic begun_q, demanded_q, returned_q, announced_q, absent_q, reserved_q, failed_q;
  logic [Candidates-1:0] passed_q, pending, current;
  logic [TicketBits-1:0] ticket_q;
  span_t candidate;
  pattern_e pattern;

  always_comb begin
    for (int i = 0; i < Candidates; i++) pending[i] = report_i.candidates[i].valid && !passed_q[i];
    current   = pending & -pending;
    candidate = report_i.candidates[Candidates-1];
    for (int i = 0; i < Candidates - 1; i++) if (current[i]) candidate = report_i.candidates[i];
    if (current[1:0] != '0) pattern = PatternLoop;
    else if (current[3:2] != '0) pattern = PatternStride;
    else pattern = report_i.backward ? PatternBackward : PatternForward;
  end

  typedef enum logic [2:0] {
    Begin,
    Demand,
    Return,
    Announce,
    Prefetch,
    Finish
  } step_e;

  step_e step;
  logic  act;

  always_comb begin
    if (!begun_q && command_i.status == StatusOk) step = Begin;
    else if (command_i.flags.allocate && absent_q && !demanded_q) step = Demand;
    else if (report_i.returned && !returned_q) step = Return;
    else if (pending != '0) step = announced_q ? Prefetch : Announce;
    else step = Finish;
  end

  assign act = valid_i && walker_idle_i && record_ready_i;
  assign start_o = act && step inside {Begin, Demand, Prefetch};
  assign push_o = act && !start_o;
  assign ready_o = act && step == Finish;

  // Fill and release bring a ticket. Every other command stamps the next one.
  assign ticket_o = command_i.opcode inside {OpFill, OpRelease}
      ? command_i.ticket[TicketBits-1:0] : ticket_q;

  assign pass_o = '{
          opcode: step == Begin ? command_i.opcode : OpReserve,
          demand: step == Demand || command_i.flags.demand,
          first: step == Prefetch ? candidate.first : command_i.first,
          count: step == Prefetch ? candidate.count : command_i.count
      };

  always_comb begin
    record_o.device = command_i.device;
    unique case (step)
      Return: begin
        record_o.kind   = KindLoop;
        record_o.detail = report_i.loop_confidence;
        record_o.count  = report_i.period;
        record_o.first  = command_i.first;
      end
      Announce: begin
        record_o.kind   = KindCandidate;
        record_o.detail = pattern;
        record_o.count  = 32'(candidate.count);
        record_o.first  = candidate.first;
      end
      default: begin
        record_o.kind   = KindDone;
        record_o.detail = failed_q ? StatusBusError : command_i.status;
        record_o.device = command_i.tag;
        record_o.count  = 32'(ticket_q);
        record_o.first  = block_t'({report_i.seen, 8'(report_i.confidence), 8'(report_i.pattern)});
      end
    endcase
  end

  always_ff @(posedge clk_i) begin
    if (absent_i) absent_q <= 1'b1;
    if (reserved_i) reserved_q <= 1'b1;
    if (failed_i) failed_q <= 1'b1;
    if (act) begin
      if (step == Begin) begun_q <= 1'b1;
      if (step == Demand) demanded_q <= 1'b1;
      if (step == Return) returned_q <= 1'b1;
      announced_q <= step == Announce && command_i.flags.prefetch;
      if (step == Prefetch || (step == Announce && !command_i.flags.prefetch)) begin
        passed_q <= passed_q | current;
      end
    end

    // A ticket that was stamped on no line serves the next command too.
    if (!rst_ni) ticket_q <= '0;
    else if (ready_o && reserved_q) ticket_q <= ticket_q + 1'b1;
    if (!rst_ni || ready_o) begin
      {begun_q, demanded_q, returned_q, announced_q, passed_q} <= '0;
      {absent_q, reserved_q, failed_q} <= '0;
    end
  end

  logic unused_fields;
  assign unused_fields = ^{command_i, candidate.valid};

endmodule
