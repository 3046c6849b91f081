// The forefetch accelerator for a PCIe card or an SoC: the engine between three AXI ports.
//
//   host -> command fetcher -> engine -> fence -> completion batcher -> host
//                                |         ^
//                     host <-> copier -----+
//                                ^
//                                v
//                          card's memory
//
// The engine queues a line's copy and goes on. The fence holds each record back until the copies
// before it have ended. A bus error on either master is a fault, and halts the card.
//
// One clock. The reset is synchronous, and must last two cycles. The defaults are profile `tiny`.

module pf_card
  import pf_pkg::*;
#(
    parameter int Lines         = 16,  // The most lines: 2 to 2^23.
    parameter int BlockBits     = 32,  // The width of a block number: 32 to 48.
    parameter int DeviceBits    = 4,   // The width of a device number: 1 to 16.
    parameter int ContextBits   = 4,   // The width of a context number: 1 to 16.
    parameter int TicketBits    = 8,   // The width of a ticket: 2 to 32.
    parameter int Streams       = 4,   // Entries of the sequential detector: 0, or 2 to 128.
    parameter int Strides       = 4,   // Entries of the stride detector: 0, or 2 to 128.
    parameter int StrideHistory = 4,   // Reads searched for a new stride: 2 to 128.
    parameter int Loops         = 4,   // Entries of the loop detector: 0, or 2 to 128.
    parameter int SramBits      = 20,  // The card's memory has 2^n bytes: 10 to 43.
    parameter int BloomBits     = 3,   // The Bloom filter has 2^n words: 0 to 17.
    parameter int StrideBits    = 28,  // The width of a stride: 16 to BlockBits + 8.
    parameter int Counters      = 1,   // 0 leaves out every counter but that of cycles.
    parameter int DataBits      = 64   // The width of both masters' data: 64, 128 or 256.
) (
    input logic clk_i,
    input logic rst_ni,

    // The interrupt, as a level and as one handshake for each message. Use either.
    output logic irq_o,
    output logic msi_valid_o,
    input  logic msi_ready_i,

    // AXI4-Lite slave: the registers.
    input  logic        s_awvalid_i,
    output logic        s_awready_o,
    input  logic [ 7:0] s_awaddr_i,
    input  logic        s_wvalid_i,
    output logic        s_wready_o,
    input  logic [31:0] s_wdata_i,
    input  logic [ 3:0] s_wstrb_i,
    output logic        s_bvalid_o,
    input  logic        s_bready_i,
    output logic [ 1:0] s_bresp_o,
    input  logic        s_arvalid_i,
    output logic        s_arready_o,
    input  logic [ 7:0] s_araddr_i,
    output logic        s_rvalid_o,
    input  logic        s_rready_i,
    output logic [31:0] s_rdata_o,
    output logic [ 1:0] s_rresp_o,

    // AXI4 master to host memory: rings and payload. It has no IDs, so answers come in order.
    output logic                  m_awvalid_o,
    input  logic                  m_awready_i,
    output logic [          63:0] m_awaddr_o,
    output logic [           7:0] m_awlen_o,
    output logic [           2:0] m_awsize_o,
    output logic [           1:0] m_awburst_o,
    output logic                  m_wvalid_o,
    input  logic                  m_wready_i,
    output logic [  DataBits-1:0] m_wdata_o,
    output logic [DataBits/8-1:0] m_wstrb_o,
    output logic                  m_wlast_o,
    input  logic                  m_bvalid_i,
    output logic                  m_bready_o,
    input  logic [           1:0] m_bresp_i,
    output logic                  m_arvalid_o,
    input  logic                  m_arready_i,
    output logic [          63:0] m_araddr_o,
    output logic [           7:0] m_arlen_o,
    output logic [           2:0] m_arsize_o,
    output logic [           1:0] m_arburst_o,
    input  logic                  m_rvalid_i,
    output logic                  m_rready_o,
    input  logic [  DataBits-1:0] m_rdata_i,
    input  logic [           1:0] m_rresp_i,
    input  logic                  m_rlast_i,

    // AXI4 master to the card's memory, from address 0 up. It has no IDs either.
    output logic                  mem_awvalid_o,
    input  logic                  mem_awready_i,
    output logic [          63:0] mem_awaddr_o,
    output logic [           7:0] mem_awlen_o,
    output logic [           2:0] mem_awsize_o,
    output logic [           1:0] mem_awburst_o,
    output logic                  mem_wvalid_o,
    input  logic                  mem_wready_i,
    output logic [  DataBits-1:0] mem_wdata_o,
    output logic [DataBits/8-1:0] mem_wstrb_o,
    output logic                  mem_wlast_o,
    input  logic                  mem_bvalid_i,
    output logic                  mem_bready_o,
    input  logic [           1:0] mem_bresp_i,
    output logic                  mem_arvalid_o,
    input  logic                  mem_arready_i,
    output logic [          63:0] mem_araddr_o,
    output logic [           7:0] mem_arlen_o,
    output logic [           2:0] mem_arsize_o,
    output logic [           1:0] mem_arburst_o,
    input  logic                  mem_rvalid_i,
    output logic                  mem_rready_o,
    input  logic [  DataBits-1:0] mem_rdata_i,
    input  logic [           1:0] mem_rresp_i,
    input  logic                  mem_rlast_i
);

  if (DataBits != 64 && DataBits != 128 && DataBits != 256) begin : gen_bad_data_bits
    $error("DataBits must be 64, 128 or 256");
  end

  // The clients of the host's master.
  localparam int Ring = 0;
  localparam int Payload = 1;

  // Incrementing bursts of whole beats.
  localparam logic [4:0] BurstKind = {3'($clog2(DataBits / 8)), 2'b01};
  assign {m_awsize_o, m_awburst_o} = BurstKind;
  assign {m_arsize_o, m_arburst_o} = BurstKind;
  assign {mem_awsize_o, mem_awburst_o} = BurstKind;
  assign {mem_arsize_o, mem_arburst_o} = BurstKind;

  logic running, run_n, halt, command_overrun, completion_overrun, read_error, write_error;
  logic word_valid, word_ready, record_ready, record_push, move, move_inward, moved;
  logic [4:0] line_shift;
  logic [15:0] command_head, command_tail, completion_head, completion_tail;
  logic [63:0] word;
  logic [$clog2(Lines)-1:0] move_line;
  logic [63:9] move_address;
  ring_t command_ring, completion_ring;
  record_t record;
  logic [3:0] idle;
  fault_e copy_fault;

  assign run_n = rst_ni && running;

  pf_engine #(
      .Lines(Lines),
      .BlockBits(BlockBits),
      .DeviceBits(DeviceBits),
      .ContextBits(ContextBits),
      .TicketBits(TicketBits),
      .Streams(Streams),
      .Strides(Strides),
      .StrideHistory(StrideHistory),
      .Loops(Loops),
      .SramBits(SramBits),
      .BloomBits(BloomBits),
      .StrideBits(StrideBits),
      .Counters(Counters)
  ) u_engine (
      .clk_i,
      .rst_ni,
      .irq_o,
      .s_awvalid_i,
      .s_awready_o,
      .s_awaddr_i,
      .s_wvalid_i,
      .s_wready_o,
      .s_wdata_i,
      .s_wstrb_i,
      .s_bvalid_o,
      .s_bready_i,
      .s_bresp_o,
      .s_arvalid_i,
      .s_arready_o,
      .s_araddr_i,
      .s_rvalid_o,
      .s_rready_i,
      .s_rdata_o,
      .s_rresp_o,
      .running_o(running),
      .halt_o(halt),
      .bus_idle_i(idle == '1),
      .overrun_i(command_overrun || completion_overrun),
      .bus_fault_i(read_error ? FaultCommandRead : write_error ? FaultCompletionWrite : copy_fault),
      .command_ring_o(command_ring),
      .command_tail_o(command_tail),
      .command_head_i(command_head),
      .word_valid_i(word_valid),
      .word_ready_o(word_ready),
      .word_i(word),
      .completion_ring_o(completion_ring),
      .completion_head_o(completion_head),
      .completion_tail_i(completion_tail),
      .record_ready_i(record_ready),
      .record_push_o(record_push),
      .record_o(record),
      .line_shift_o(line_shift),
      .move_o(move),
      .move_inward_o(move_inward),
      .move_line_o(move_line),
      .move_address_o(move_address),
      .moved_i(moved),
      .move_failed_i(1'b0)
  );

  pf_msi u_msi (
      .clk_i,
      .rst_ni,
      .level_i(irq_o),
      .completion_head_i(completion_head),
      .valid_o(msi_valid_o),
      .ready_i(msi_ready_i)
  );

  // ---- The master to the host ----

  logic [1:0] read_request, read_grant, beat_valid;
  logic [1:0] write_request, write_grant, data_valid, data_ready, write_done;
  logic beat_error, beat_last, done_error;
  logic [DataBits-1:0] beat, ring_data, copy_data;
  logic [DataBits/8-1:0] ring_strobe;
  burst_t command_burst, completion_burst, source, target;

  pf_burst_reader #(
      .DataBits(DataBits),
      .Clients (2)
  ) u_host_reader (
      .clk_i,
      .rst_ni,
      .idle_o(idle[0]),
      .request_i(running ? read_request : 2'b00),
      .burst_i({source, command_burst}),
      .grant_o(read_grant),
      .valid_o(beat_valid),
      .data_o(beat),
      .error_o(beat_error),
      .last_o(beat_last),
      .arvalid_o(m_arvalid_o),
      .arready_i(m_arready_i),
      .araddr_o(m_araddr_o),
      .arlen_o(m_arlen_o),
      .rvalid_i(m_rvalid_i),
      .rready_o(m_rready_o),
      .rdata_i(m_rdata_i),
      .rresp_i(m_rresp_i),
      .rlast_i(m_rlast_i)
  );

  pf_burst_writer #(
      .DataBits(DataBits),
      .Clients (2)
  ) u_host_writer (
      .clk_i,
      .rst_ni,
      .drain_i(!running),
      .idle_o(idle[1]),
      .request_i(running ? write_request : 2'b00),
      .burst_i({target, completion_burst}),
      .grant_o(write_grant),
      .valid_i(data_valid),
      .ready_o(data_ready),
      .data_i({copy_data, ring_data}),
      .strobe_i({{DataBits / 8{1'b1}}, ring_strobe}),
      .done_o(write_done),
      .error_o(done_error),
      .awvalid_o(m_awvalid_o),
      .awready_i(m_awready_i),
      .awaddr_o(m_awaddr_o),
      .awlen_o(m_awlen_o),
      .wvalid_o(m_wvalid_o),
      .wready_i(m_wready_i),
      .wdata_o(m_wdata_o),
      .wstrb_o(m_wstrb_o),
      .wlast_o(m_wlast_o),
      .bvalid_i(m_bvalid_i),
      .bready_o(m_bready_o),
      .bresp_i(m_bresp_i)
  );

  // ---- The master to the card's memory ----

  logic load_request, load_grant, load_valid, load_error, load_last;
  logic store_request, store_grant, store_ready, store_done, store_error;
  logic [DataBits-1:0] load_data;

  pf_burst_reader #(
      .DataBits(DataBits),
      .Clients (1)
  ) u_memory_reader (
      .clk_i,
      .rst_ni,
      .idle_o(idle[2]),
      .request_i(running && load_request),
      .burst_i(source),
      .grant_o(load_grant),
      .valid_o(load_valid),
      .data_o(load_data),
      .error_o(load_error),
      .last_o(load_last),
      .arvalid_o(mem_arvalid_o),
      .arready_i(mem_arready_i),
      .araddr_o(mem_araddr_o),
      .arlen_o(mem_arlen_o),
      .rvalid_i(mem_rvalid_i),
      .rready_o(mem_rready_o),
      .rdata_i(mem_rdata_i),
      .rresp_i(mem_rresp_i),
      .rlast_i(mem_rlast_i)
  );

  pf_burst_writer #(
      .DataBits(DataBits),
      .Clients (1)
  ) u_memory_writer (
      .clk_i,
      .rst_ni,
      .drain_i(!running),
      .idle_o(idle[3]),
      .request_i(running && store_request),
      .burst_i(target),
      .grant_o(store_grant),
      .valid_i(data_valid[Payload]),
      .ready_o(store_ready),
      .data_i(copy_data),
      .strobe_i({DataBits / 8{1'b1}}),
      .done_o(store_done),
      .error_o(store_error),
      .awvalid_o(mem_awvalid_o),
      .awready_i(mem_awready_i),
      .awaddr_o(mem_awaddr_o),
      .awlen_o(mem_awlen_o),
      .wvalid_o(mem_wvalid_o),
      .wready_i(mem_wready_i),
      .wdata_o(mem_wdata_o),
      .wstrb_o(mem_wstrb_o),
      .wlast_o(mem_wlast_o),
      .bvalid_i(mem_bvalid_i),
      .bready_o(mem_bready_o),
      .bresp_i(mem_bresp_i)
  );

  // ---- Their clients ----

  pf_command_fetcher #(
      .DataBits(DataBits)
  ) u_fetcher (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i(command_ring),
      .tail_i(command_tail),
      .head_o(command_head),
      .overrun_o(command_overrun),
      .error_o(read_error),
      .request_o(read_request[Ring]),
      .burst_o(command_burst),
      .grant_i(read_grant[Ring]),
      .beat_valid_i(beat_valid[Ring]),
      .beat_i(beat),
      .beat_error_i(beat_error),
      .valid_o(word_valid),
      .ready_i(word_ready),
      .word_o(word)
  );

  logic inward, source_request, target_request, copied;

  // A fill reads the host and writes the card's memory, and a read does the reverse.
  assign {read_request[Payload], store_request} = inward ? {source_request, target_request} : '0;
  assign {load_request, write_request[Payload]} = inward ? '0 : {source_request, target_request};

  pf_copier #(
      .Lines(Lines),
      .DataBits(DataBits)
  ) u_copier (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .line_shift_i(line_shift),
      .start_i(move),
      .inward_i(move_inward),
      .line_i(move_line),
      .address_i(move_address),
      .queued_o(moved),
      .copied_o(copied),
      .fault_o(copy_fault),
      .inward_o(inward),
      .read_request_o(source_request),
      .read_burst_o(source),
      .read_grant_i(read_grant[Payload] || load_grant),
      .beat_valid_i(beat_valid[Payload] || load_valid),
      .beat_i(inward ? beat : load_data),
      .beat_error_i(inward ? beat_error : load_error),
      .beat_last_i(inward ? beat_last : load_last),
      .write_request_o(target_request),
      .write_burst_o(target),
      .write_grant_i(write_grant[Payload] || store_grant),
      .data_valid_o(data_valid[Payload]),
      .data_ready_i(data_ready[Payload] || store_ready),
      .data_o(copy_data),
      .write_done_i(write_done[Payload] || store_done),
      .write_error_i(inward ? store_error : done_error)
  );

  logic released_ready, released_push;
  record_t released;

  pf_fence u_fence (
      .clk_i,
      .rst_ni  (run_n),
      .queued_i(moved),
      .copied_i(copied),
      .ready_o (record_ready),
      .push_i  (record_push),
      .record_i(record),
      .ready_i (released_ready),
      .push_o  (released_push),
      .record_o(released)
  );

  pf_completion_batcher #(
      .DataBits(DataBits)
  ) u_batcher (
      .clk_i,
      .rst_ni(run_n),
      .halt_i(halt),
      .ring_i(completion_ring),
      .head_i(completion_head),
      .command_tail_i(command_tail),
      .tail_o(completion_tail),
      .overrun_o(completion_overrun),
      .error_o(write_error),
      .ready_o(released_ready),
      .push_i(released_push),
      .record_i(released),
      .request_o(write_request[Ring]),
      .burst_o(completion_burst),
      .grant_i(write_grant[Ring]),
      .data_valid_o(data_valid[Ring]),
      .data_ready_i(data_ready[Ring]),
      .data_o(ring_data),
      .strobe_o(ring_strobe),
      .done_i(write_done[Ring]),
      .done_error_i(done_error)
  );

endmodule
